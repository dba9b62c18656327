// choice OFFERS MINOR TRANSPORT DEVICE CARD: prints the line of the offer that the libfabric
// backend chooses, with libfabric 1.MINOR. OFFERS has these lines, and may have others:
//
//   interface NAME ADDRESS
//   offer PROVIDER FABRIC DOMAIN ADDRESS-OR-DASH LARGEST-MESSAGE
#include "../../c/ofi/choice.h"
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_LINES = 100, WORD = 128 };

typedef struct {
  struct fi_info info;
  struct fi_fabric_attr fabric;
  struct fi_domain_attr domain;
  struct fi_ep_attr ep;
  struct ifaddrs interface;
  struct sockaddr_in6 address;
  char text[4 * WORD], provider[WORD], fabric_name[WORD], domain_name[WORD];
} line;

static line lines[MAX_LINES];

// Gives the address format.
static uint32_t read_address(line *self, const char *text) {
  struct sockaddr_in *v4 = (struct sockaddr_in *)&self->address;
  if (inet_pton(v4->sin_family = AF_INET, text, &v4->sin_addr) == 1)
    return FI_SOCKADDR_IN;
  if (inet_pton(self->address.sin6_family = AF_INET6, text, &self->address.sin6_addr) == 1)
    return FI_SOCKADDR_IN6;
  return FI_FORMAT_UNSPEC;
}

int main(int count, char **words) {
  FILE *file = count == 6 ? fopen(words[1], "r") : NULL;
  if (!file)
    return 2;
  struct fi_info *offers = NULL, **last = &offers;
  struct ifaddrs *interfaces = NULL;
  char address[WORD];
  for (line *self = lines; self < lines + MAX_LINES && fgets(self->text, sizeof self->text, file);
       self++) {
    if (sscanf(self->text, "interface %127s %127s", self->domain_name, address) == 2) {
      read_address(self, address);
      self->interface = (struct ifaddrs){.ifa_next = interfaces,
                                         .ifa_name = self->domain_name,
                                         .ifa_addr = (struct sockaddr *)&self->address};
      interfaces = &self->interface;
    } else if (sscanf(self->text, "offer %127s %127s %127s %127s %zu", self->provider,
                      self->fabric_name, self->domain_name, address, &self->ep.max_msg_size) == 5) {
      self->fabric =
          (struct fi_fabric_attr){.name = self->fabric_name, .prov_name = self->provider};
      self->domain.name = self->domain_name;
      self->info = (struct fi_info){.addr_format = read_address(self, address),
                                    .src_addr = &self->address,
                                    .ep_attr = &self->ep,
                                    .domain_attr = &self->domain,
                                    .fabric_attr = &self->fabric};
      // fi_getinfo itself keeps to a provider that is named.
      if (!*words[3] || ofi_is_provider(&self->info, words[3]))
        last = &(*last = &self->info)->next;
    }
  }
  ofi_wish wish = {FI_VERSION(1, atoi(words[2])), words[3], words[4], words[5], interfaces, 0};
  const line *chosen = (const line *)ofi_choose(offers, &wish);
  fputs(chosen ? chosen->text : "none\n", stdout);
  return 0;
}
