// A ping-pong of bare libfabric messages, on the provider of FI_PROVIDER (shm or tcp).
#include "measure.h"
#include <rdma/fabric.h>
#include <rdma/fi_cm.h>
#include <rdma/fi_endpoint.h>
#include <rdma/fi_errno.h>

static struct fi_info *info;
static struct fid_ep *ep;
static struct fid_cq *cq;
static fi_addr_t peer;
static char *outgoing, *incoming;
static size_t largest;
static long sends, arrived, expected;

static void progress(void) {
  struct fi_cq_entry entry;
  ssize_t count = fi_cq_read(cq, &entry, 1);
  REQUIRE(count == 1 || count == -FI_EAGAIN);
  if (count == 1 && entry.op_context == incoming)
    arrived++;
  else if (count == 1)
    sends--;
}

static void post_receive(void) {
  REQUIRE(fi_recv(ep, incoming, largest, NULL, FI_ADDR_UNSPEC, incoming) == 0);
}

// The next receive is posted after the send, where it costs no latency.
static void send_message(size_t size) {
  int injects = size <= info->tx_attr->inject_size;
  ssize_t code;
  while ((code = injects ? fi_inject(ep, outgoing, size, peer)
                         : fi_send(ep, outgoing, size, NULL, peer, outgoing)) == -FI_EAGAIN)
    progress();
  REQUIRE(code == 0);
  post_receive();
  for (sends += !injects; sends > 0;)
    progress();
}

static void pingpong(size_t size) {
  if (rank == 0)
    send_message(size);
  for (expected++; arrived < expected;)
    progress();
  if (rank == 1)
    send_message(size);
}

int main(int count, char **arguments) {
  largest = largest_size(count, arguments);
  int pair = fork_pair();
  outgoing = touched_buffer(largest);
  incoming = touched_buffer(largest);

  struct fi_info *hints = fi_allocinfo();
  REQUIRE(hints);
  hints->caps = FI_MSG;
  hints->ep_attr->type = FI_EP_RDM;
  hints->domain_attr->threading = FI_THREAD_DOMAIN;
  struct fid_fabric *fabric;
  struct fid_domain *domain;
  struct fid_av *av;
  REQUIRE(fi_getinfo(FI_VERSION(1, 9), NULL, NULL, 0, hints, &info) == 0);
  REQUIRE(fi_fabric(info->fabric_attr, &fabric, NULL) == 0);
  REQUIRE(fi_domain(fabric, info, &domain, NULL) == 0);
  REQUIRE(fi_av_open(domain, &(struct fi_av_attr){0}, &av, NULL) == 0);
  REQUIRE(fi_cq_open(domain, &(struct fi_cq_attr){.format = FI_CQ_FORMAT_CONTEXT}, &cq, NULL) == 0);
  REQUIRE(fi_endpoint(domain, info, &ep, NULL) == 0);
  REQUIRE(fi_ep_bind(ep, &av->fid, 0) == 0);
  REQUIRE(fi_ep_bind(ep, &cq->fid, FI_TRANSMIT | FI_RECV) == 0 && fi_enable(ep) == 0);
  char own[256], other[256] = "";
  size_t size = sizeof own;
  REQUIRE(fi_getname(&ep->fid, own, &size) == 0);
  exchange(pair, own, size, other, sizeof other);
  REQUIRE(fi_av_insert(av, other, 1, &peer, 0, NULL) == 1);
  post_receive();

  measure_pingpong(pingpong, count, arguments);

  meet(pair, progress);
  fi_close(&ep->fid);
  return join_pair();
}
