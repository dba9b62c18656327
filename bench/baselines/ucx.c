// A ping-pong of bare UCX active messages, on the transports of UCX_TLS. It is eager at any size.
#include "measure.h"
#include <ucp/api/ucp.h>

static ucp_worker_h worker;
static ucp_ep_h peer;
static char *outgoing, *incoming;
static long arrived, expected;

static ucs_status_t on_message(void *argument, const void *header, size_t header_size, void *data,
                               size_t size, const ucp_am_recv_param_t *param) {
  (void)argument, (void)header, (void)header_size, (void)param;
  memcpy(incoming, data, size);
  arrived++;
  return UCS_OK;
}

static void progress(void) { ucp_worker_progress(worker); }

static void finish(ucs_status_ptr_t request) {
  REQUIRE(!UCS_PTR_IS_ERR(request));
  if (!request)
    return;
  while (ucp_request_check_status(request) == UCS_INPROGRESS)
    progress();
  REQUIRE(ucp_request_check_status(request) == UCS_OK);
  ucp_request_free(request);
}

static void pingpong(size_t size) {
  static const ucp_request_param_t eager = {.op_attr_mask = UCP_OP_ATTR_FIELD_FLAGS,
                                            .flags = UCP_AM_SEND_FLAG_EAGER};
  if (rank == 0)
    finish(ucp_am_send_nbx(peer, 0, NULL, 0, outgoing, size, &eager));
  for (expected++; arrived < expected;)
    progress();
  if (rank == 1)
    finish(ucp_am_send_nbx(peer, 0, NULL, 0, outgoing, size, &eager));
}

int main(int count, char **arguments) {
  size_t largest = largest_size(count, arguments), address_size;
  int pair = fork_pair();
  outgoing = touched_buffer(largest);
  incoming = touched_buffer(largest);

  ucp_context_h context;
  ucp_params_t params = {.field_mask = UCP_PARAM_FIELD_FEATURES, .features = UCP_FEATURE_AM};
  REQUIRE(ucp_init(&params, NULL, &context) == UCS_OK);
  REQUIRE(ucp_worker_create(context, &(ucp_worker_params_t){0}, &worker) == UCS_OK);
  ucp_am_handler_param_t handler = {.field_mask = UCP_AM_HANDLER_PARAM_FIELD_ID |
                                                  UCP_AM_HANDLER_PARAM_FIELD_CB,
                                    .cb = on_message};
  REQUIRE(ucp_worker_set_am_recv_handler(worker, &handler) == UCS_OK);
  ucp_address_t *address;
  static char other[65536];
  REQUIRE(ucp_worker_get_address(worker, &address, &address_size) == UCS_OK);
  exchange(pair, address, address_size, other, sizeof other);
  ucp_worker_release_address(worker, address);
  ucp_ep_params_t link = {.field_mask = UCP_EP_PARAM_FIELD_REMOTE_ADDRESS,
                          .address = (ucp_address_t *)other};
  REQUIRE(ucp_ep_create(worker, &link, &peer) == UCS_OK);

  measure_pingpong(pingpong, count, arguments);

  finish(ucp_ep_close_nbx(peer, &(ucp_request_param_t){0}));
  meet(pair, progress);
  ucp_worker_destroy(worker);
  ucp_cleanup(context);
  return join_pair();
}
