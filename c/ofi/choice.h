// Chooses among the offers of fi_getinfo. It asks nothing of the machine, so that offers which
// were recorded elsewhere can test it.
#ifndef LCI_OFI_CHOICE_H
#define LCI_OFI_CHOICE_H

#include <ifaddrs.h>
#include <rdma/fabric.h>

typedef struct {
  uint32_t version;                 // of libfabric
  const char *transport, *device;   // as in lci_config
  const char *card;                 // the RDMA card behind that interface, or ""
  const struct ifaddrs *interfaces; // all of the host's
  int has_tcp_interface;            // the user has set FI_TCP_IFACE
} ofi_wish;

// NULL if none will do.
const struct fi_info *ofi_choose(const struct fi_info *offers, const ofi_wish *wish);
// Compares the core of a name such as "tcp;ofi_rxm".
int ofi_is_provider(const struct fi_info *info, const char *name);

#endif
