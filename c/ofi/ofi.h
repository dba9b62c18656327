// The libfabric backend: a domain, a completion queue and a reliable datagram endpoint for each
// endpoint of ours.
#ifndef LCI_OFI_H
#define LCI_OFI_H

#include "../staging.h"
#include <rdma/fabric.h>
#include <rdma/fi_cm.h>
#include <rdma/fi_domain.h>
#include <rdma/fi_endpoint.h>
#include <rdma/fi_errno.h>
#include <rdma/fi_rma.h>

enum { OFI_MAX_NAME = 256 };

// A libfabric endpoint, with the addresses that it knows.
typedef struct ofi_port {
  struct ofi_port *next;
  struct fid_av *av;
  struct fid_ep *ep;
  char name[OFI_MAX_NAME];
  size_t name_size;
  int unanswered; // paths that have greeted their peer, and not yet heard back
} ofi_port;

typedef struct {
  ofi_port *port;
  fi_addr_t peer;
  enum { OFI_UNTRIED, OFI_GREETED, OFI_ANSWERED } state;
} ofi_path;

struct lci_link {
  staging_link staged;
  ofi_path path;
  // The rest is for the shm provider.
  ofi_path own_path;
  uint64_t stream; // marks this link's fragments
  int in_process;
  char name[OFI_MAX_NAME];
};

struct lci_region {
  LIST_ENTRY(lci_region) all;
  struct fid_mr *mr;
  void *descriptor;
  wire_extent extent;
};

typedef struct ofi_endpoint {
  staging staged;
  struct fi_info *info;
  struct fid_fabric *fabric;
  struct fid_domain *domain;
  struct fid_cq *cq;
  ofi_port *port;  // receives, and sends all but the shm provider's answered transfers
  ofi_port *ports; // all that are open
  int strict, is_shm, mr_mode;
  uint32_t posts;
  uint64_t send_flags, max_transfer, next_key;
  char route[48];
  LIST_HEAD(, lci_region) regions;

  staging_arrival *receives;
  size_t receive_count, receive_size;
  char *receive_bytes;
  lci_region *receive_region;
  STAILQ_HEAD(, staging_arrival) unposted;

  // The rest is for the shm provider.
  char name_prefix[128];
  LIST_HEAD(, ofi_partial) partials;
  LIST_ENTRY(ofi_endpoint) neighbours;
  int entangled, closed, reads_at_once;
} ofi_endpoint;

// setup.c. Those that return an int give LCI_OK, or LCI_FAILED with the endpoint's error set.
int ofi_check(ofi_endpoint *self, const char *call, int code);
int ofi_setup(ofi_endpoint *self, const lci_config *config);
void ofi_teardown(ofi_endpoint *self);
ofi_port *ofi_port_open(ofi_endpoint *self);
void ofi_port_close(ofi_endpoint *self, ofi_port *port);
int ofi_path_open(ofi_endpoint *self, ofi_path *path, ofi_port *port, const void *name);
lci_region *ofi_register(lci_endpoint *endpoint, void *base, size_t size, uint32_t access);
void ofi_deregister(lci_endpoint *endpoint, lci_region *region);

// spinlock.c
void ofi_harden_spin_locks(void);
void ofi_hire_janitor(const char *prefix);

// shm.c
void ofi_shm_join(ofi_endpoint *self);
void ofi_shm_leave(ofi_endpoint *self);
int ofi_shm_name_port(ofi_endpoint *self, ofi_port *port);
void ofi_shm_close_port(ofi_port *port);
int ofi_shm_connect(ofi_endpoint *self, lci_link *link);
// Says whether the provider has thereby let go of the link's transfers.
int ofi_shm_close_own_path(ofi_endpoint *self, lci_link *link);
ofi_path *ofi_shm_transfer_path(ofi_endpoint *self, lci_link *link, staging_kind kind);
ssize_t ofi_shm_send(ofi_endpoint *self, staging_op *op);
void ofi_shm_assemble(ofi_endpoint *self, const staging_arrival *fragment, uint64_t mark);

// Providers answer the first operation for a peer with FI_EAGAIN, and greet the peer instead.
static inline ssize_t ofi_path_note(ofi_path *path, ssize_t code) {
  if (path->state != OFI_ANSWERED) {
    path->port->unanswered += (code != 0) - (path->state == OFI_GREETED);
    path->state = code ? OFI_GREETED : OFI_ANSWERED;
  }
  return code;
}

#endif
