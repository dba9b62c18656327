#include "choice.h"
#include "../wire.h"
#include <netinet/in.h>

int ofi_is_provider(const struct fi_info *info, const char *name) {
  const char *full = info->fabric_attr->prov_name;
  return strcspn(full, ";") == strlen(name) && strncasecmp(full, name, strlen(name)) == 0;
}

static int uses_sockets(const struct fi_info *info) {
  return ofi_is_provider(info, "tcp") || ofi_is_provider(info, "net") ||
         ofi_is_provider(info, "udp") || ofi_is_provider(info, "sockets");
}

static int is_same_host_address(const struct sockaddr *a, const struct sockaddr *b) {
  if (a->sa_family != b->sa_family)
    return 0;
  if (a->sa_family == AF_INET)
    return ((struct sockaddr_in *)a)->sin_addr.s_addr == ((struct sockaddr_in *)b)->sin_addr.s_addr;
  return a->sa_family == AF_INET6 && IN6_ARE_ADDR_EQUAL(&((struct sockaddr_in6 *)a)->sin6_addr,
                                                        &((struct sockaddr_in6 *)b)->sin6_addr);
}

// verbs makes an offer for each address of each port, and names only the card.
static int has_address_of_device(const struct fi_info *info, const ofi_wish *wish) {
  if (!info->src_addr ||
      (info->addr_format != FI_SOCKADDR_IN && info->addr_format != FI_SOCKADDR_IN6))
    return 0;
  for (const struct ifaddrs *each = wish->interfaces; each; each = each->ifa_next)
    if (each->ifa_addr && strcmp(each->ifa_name, wish->device) == 0 &&
        is_same_host_address(each->ifa_addr, info->src_addr))
      return 1;
  return 0;
}

// A domain is named as its card, perhaps with a suffix such as "-rdm".
static int is_on_card(const struct fi_info *info, const char *card) {
  const char *domain = info->domain_attr->name;
  size_t length = strlen(card);
  return length && strncmp(domain, card, length) == 0 && (!domain[length] || domain[length] == '-');
}

// Higher is better, and 0 rules an offer out.
static int rate(const struct fi_info *info, const ofi_wish *wish) {
  enum { HARDWARE = 5 };
  int is_named = strcmp(info->domain_attr->name, wish->device) == 0;
  if (ofi_is_provider(info, "shm"))
    return *wish->transport != 0;
  // Such as efa-direct. Sends are not split.
  if (info->ep_attr->max_msg_size < WIRE_MAX_TRANSFER ||
      strcmp(info->fabric_attr->name, "efa-direct") == 0)
    return 0;
  if (!uses_sockets(info)) {
    // rxd imitates reliability and remote memory access with datagrams.
    int is_native = !strstr(info->fabric_attr->prov_name, "ofi_rxd");
    return HARDWARE + is_native + 2 * is_on_card(info, wish->card) +
           4 * (is_named || has_address_of_device(info, wish));
  }
  // The provider has already kept to the user's own choice of interface.
  int is_chosen = ofi_is_provider(info, "tcp") && wish->has_tcp_interface;
  if ((*wish->device && !is_named && !is_chosen) ||
      (!*wish->transport && !ofi_is_provider(info, "tcp")))
    return 0;
  // From 1.18 on, tcp is reliable by itself, and rxm is not tuned for it.
  int is_plain = wish->version >= FI_VERSION(1, 18) && !strchr(info->fabric_attr->prov_name, ';');
  return 1 + (info->addr_format == FI_SOCKADDR_IN) + 2 * is_plain;
}

// Among equals, libfabric's order decides.
const struct fi_info *ofi_choose(const struct fi_info *offers, const ofi_wish *wish) {
  const struct fi_info *best = NULL;
  int best_rating = 0;
  for (const struct fi_info *offer = offers; offer; offer = offer->next) {
    int rating = rate(offer, wish);
    if (rating > best_rating)
      best = offer, best_rating = rating;
  }
  return best;
}
