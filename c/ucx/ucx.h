// The UCX backend: a UCP context and worker for each endpoint, and one active message.
#ifndef LCI_UCX_H
#define LCI_UCX_H

#include "../staging.h"
#include <ucp/api/ucp.h>

#if UCP_API_VERSION < UCP_VERSION(1, 13)
#error "the UCX backend needs UCX 1.13 or later"
#endif

enum { UCX_MESSAGE_ID = 0 };

// What it takes to know that a send which UCX calls complete needs no more progress here.
typedef enum {
  UCX_IN_MEMORY, // nothing: it lies in the peer's queue
  UCX_IN_STREAM, // proof that none of it waits for room in the socket
  UCX_IN_FLIGHT, // a flush
} ucx_medium;

struct lci_link {
  staging_link staged;
  ucp_ep_h ep;
  ucx_medium medium;
  int is_wiring; // only where ucx_aborts_in_wire_up
  char route[32];
};

struct lci_region {
  LIST_ENTRY(lci_region) all;
  ucp_mem_h memory;
  wire_extent extent;
};

typedef struct {
  staging staged;
  ucp_context_h context;
  ucp_worker_h worker;
  ucp_address_t *address;
  size_t address_size;
  LIST_HEAD(, lci_region) regions;
  int flushes; // of the worker, under way
} ucx_endpoint;

// Fills in the context, the worker, its address and its descriptor.
int ucx_setup(ucx_endpoint *self, const lci_config *config);
// Writes the endpoint's error, with what UCX logged about it, and returns LCI_FAILED.
int ucx_explain(staging *self, const char *call, ucs_status_t status);
// Set around calls whose failure will be explained, so that what UCX logs is not also printed.
void ucx_claim_log(int claims);
// Before 1.14.1, an assertion fails if an endpoint ends while its first wire-up message is still
// queued, as it is for a peer that died. It may be closed, time out, or go with its worker.
int ucx_aborts_in_wire_up(void);
void ucx_find_route(lci_link *link);

#endif
