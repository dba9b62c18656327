// What the network backends ask Linux about RDMA cards.
#ifndef LCI_RDMA_H
#define LCI_RDMA_H

#include "backend.h"
#include <errno.h>
#include <glob.h>
#include <linux/capability.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

typedef struct {
  char card[64]; // such as "mlx5_0"
  int number;    // from 1
} rdma_port;

// The first word of a file, or "".
static inline void rdma_read_word(const char *path, char word[static 64]) {
  FILE *file = fopen(path, "re");
  if (!file || fscanf(file, "%63s", word) != 1)
    *word = 0;
  if (file)
    fclose(file);
}

// RoCE: each of a port's addresses names its interface, which may be a VLAN or a bond.
static inline int rdma_find_by_gid(const char *interface, rdma_port *port) {
  glob_t gids;
  int is_found = 0;
  glob("/sys/class/infiniband/*/ports/*/gid_attrs/ndevs/*", 0, NULL, &gids);
  for (size_t i = 0; i < gids.gl_pathc && !is_found; i++) {
    char name[64];
    rdma_read_word(gids.gl_pathv[i], name);
    is_found = strcmp(name, interface) == 0 &&
               sscanf(gids.gl_pathv[i], "/sys/class/infiniband/%63[^/]/ports/%d", port->card,
                      &port->number) == 2;
  }
  globfree(&gids);
  return is_found;
}

// InfiniBand: the interface and the card belong to one device.
static inline int rdma_find_by_device(const char *interface, rdma_port *port) {
  char path[256], index[64];
  snprintf(path, sizeof path, "/sys/class/net/%s/dev_port", interface);
  rdma_read_word(path, index);
  port->number = 0;
  sscanf(index, "%d", &port->number);
  port->number++;
  glob_t cards;
  snprintf(path, sizeof path, "/sys/class/net/%s/device/infiniband/*", interface);
  int is_found = glob(path, 0, NULL, &cards) == 0;
  if (is_found)
    snprintf(port->card, sizeof port->card, "%s", strrchr(cards.gl_pathv[0], '/') + 1);
  globfree(&cards);
  return is_found;
}

// Says whether an RDMA port lies behind a network interface.
static inline int rdma_find_port(const char *interface, rdma_port *port) {
  return *interface && strcmp(interface, "lo") &&
         (rdma_find_by_gid(interface, port) || rdma_find_by_device(interface, port));
}

// How many KiB this process may pin, or -1 if there is no limit.
static inline long long rdma_pin_limit_kib(void) {
  struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  struct __user_cap_data_struct sets[2] = {{0}};
  struct rlimit limit;
  if (syscall(SYS_capget, &header, sets) == 0 && sets[0].effective >> CAP_IPC_LOCK & 1)
    return -1;
  if (getrlimit(RLIMIT_MEMLOCK, &limit) < 0 || limit.rlim_cur == RLIM_INFINITY)
    return -1;
  return limit.rlim_cur >> 10;
}

// Both libraries pin their receive buffers only at first contact, and then hang or lose the peer
// if they cannot. So a limit below what they need is refused on opening.
static inline int rdma_check_pin_limit(lci_endpoint *endpoint) {
  enum { LEAST_MIB = 64 };
  long long limit = rdma_pin_limit_kib();
  if (limit < 0 || limit >= LEAST_MIB << 10)
    return LCI_OK;
  lci_fail(endpoint, ENOMEM,
           "RDMA needs at least %d MiB of locked memory, and the limit is %lld KiB: set "
           "`ulimit -l unlimited`",
           LEAST_MIB, limit);
  return LCI_FAILED;
}

// Adds the likely cause to the error of a registration.
static inline void rdma_blame_pin_limit(lci_endpoint *endpoint) {
  char cause[LCI_MAX_ERROR];
  long long limit = rdma_pin_limit_kib();
  memcpy(cause, endpoint->error, sizeof cause);
  if (limit >= 0)
    lci_fail(endpoint, ENOMEM, "%.400s; only %lld KiB may be locked: raise `ulimit -l`", cause,
             limit);
}

#endif
