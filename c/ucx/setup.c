// Configures and starts UCX, and reads what it has to say.
#include "../environment.h"
#include "../rdma.h"
#include "ucx.h"
#include <errno.h>
#include <net/if.h>
#include <pthread.h>
#include <ucs/debug/log_def.h>
#include <unistd.h>

// Variables, since ucp_config_modify reaches a transport's settings differently in each release.
static const char *const defaults[][2] = {
    {"UCX_TCP_CONN_NB", "y"},
    // Any message is then one segment, and emulated RMA makes few system calls.
    {"UCX_TCP_TX_SEG_SIZE", "65k"},
    {"UCX_TCP_RX_SEG_SIZE", "130k"},
};

static __thread char last_logged[256];
static __thread int logged_errno, is_claiming;

// When UCX cannot pin more buffers of its own, no call fails: it logs that, and tries for ever.
static void tell_of_pin_limit(const char *line) {
  static int has_told;
  if (!is_claiming && strstr(line, "ulimit -l") &&
      !__atomic_exchange_n(&has_told, 1, __ATOMIC_RELAXED))
    fprintf(stderr, "lci: UCX cannot go on until it may lock more memory: %s\n", line);
}

// UCX prints to standard output when a peer dies or a name is wrong. That belongs in our error.
static ucs_log_func_rc_t keep_log(const char *file, unsigned line, const char *function,
                                  ucs_log_level_t level,
                                  const ucs_log_component_config_t *component, const char *format,
                                  va_list arguments) {
  (void)file, (void)line, (void)function, (void)component;
  if (level != UCS_LOG_LEVEL_ERROR && level != UCS_LOG_LEVEL_WARN)
    return UCS_LOG_FUNC_RC_CONTINUE;
  int number = errno;
  char text[sizeof last_logged];
  vsnprintf(text, sizeof text, format, arguments);
  tell_of_pin_limit(text);
  if (!*last_logged) {
    strcpy(last_logged, text);
    // A status has no errno. The one at hand belongs to this line if the line spells it out.
    logged_errno = strstr(text, strerror(number)) ? number : 0;
  }
  return UCS_LOG_FUNC_RC_STOP;
}

int ucx_aborts_in_wire_up(void) {
  unsigned major, minor, release;
  ucp_get_version(&major, &minor, &release);
  return major == 1 && (minor < 14 || (minor == 14 && release == 0));
}

static void prepare_process(void) {
  // A year. The job's directory tells of dead peers.
  if (ucx_aborts_in_wire_up())
    lci_default_variable("UCX_UD_TIMEOUT", "525600m");
  for (size_t i = 0; i < sizeof defaults / sizeof *defaults; i++)
    lci_default_variable(defaults[i][0], defaults[i][1]);
  if (!getenv("UCX_LOG_LEVEL"))
    ucs_log_push_handler(keep_log);
}

void ucx_claim_log(int claims) {
  is_claiming = claims;
  *last_logged = 0;
}

int ucx_explain(staging *self, const char *call, ucs_status_t status) {
  lci_fail(&self->base, *last_logged ? logged_errno : 0, "%s: %s%s%s", call,
           ucs_status_string(status), *last_logged ? "; " : "", last_logged);
  *last_logged = 0;
  return LCI_FAILED;
}

// UCX's names for an interface: its own, and that of the RDMA port behind it.
static int name_devices(const char *name, char *devices, size_t size) {
  char path[256];
  snprintf(devices, size, "%s", name);
  if (!if_nametoindex(name)) {
    snprintf(path, sizeof path, "/sys/class/infiniband/%.*s", (int)strcspn(name, ":"), name);
    return strchr(name, ':') > name && access(path, F_OK) == 0;
  }
  rdma_port port;
  if (rdma_find_port(name, &port))
    snprintf(devices, size, "%s,%s:%d", name, port.card, port.number);
  return 1;
}

static int open_context(ucx_endpoint *self, const lci_config *config) {
  char devices[256] = "";
  if (*config->device_name && !name_devices(config->device_name, devices, sizeof devices)) {
    lci_fail(&self->staged.base, 0,
             "there is no network interface \"%s\"; `ucx_info -d` lists the devices",
             config->device_name);
    return LCI_FAILED;
  }
  ucp_config_t *settings;
  ucs_status_t status = ucp_config_read(NULL, NULL, &settings);
  if (status != UCS_OK)
    return ucx_explain(&self->staged, "ucp_config_read", status);
  // Flushing the worker then only looks, and asks no peer for an answer.
  status = ucp_config_modify(settings, "FLUSH_WORKER_EPS", "n");
  if (status == UCS_OK && *devices && !getenv("UCX_NET_DEVICES"))
    status = ucp_config_modify(settings, "NET_DEVICES", devices);
  if (status == UCS_OK && *config->transport)
    status = ucp_config_modify(settings, "TLS", config->transport);
  ucp_params_t params = {.field_mask = UCP_PARAM_FIELD_FEATURES,
                         .features = UCP_FEATURE_AM | UCP_FEATURE_RMA | UCP_FEATURE_WAKEUP};
  if (status == UCS_OK)
    status = ucp_init(&params, settings, &self->context);
  ucp_config_release(settings);
  if (status == UCS_OK)
    return LCI_OK;
  char call[128];
  snprintf(call, sizeof call, "ucp_init with transport \"%s\" (see `ucx_info -d`)",
           config->transport);
  return ucx_explain(&self->staged, call, status);
}

static int is_in_memory(const char *transport) {
  return !strcmp(transport, "posix") || !strcmp(transport, "sysv") || !strcmp(transport, "xpmem") ||
         !strcmp(transport, "self");
}

// Only ucp_context_print_info lists the transports, each in a line such as
// "#      resource 1  :  md 1  dev 1  flags -- rc_verbs/mlx5_0:1". Those for GPUs have "copy"
// or "ipc" in their names.
static int has_adapter(ucp_context_h context) {
  char *text = NULL, *rest, name[24];
  size_t size;
  int has = 0;
  FILE *stream = open_memstream(&text, &size);
  if (!stream)
    return 1;
  ucp_context_print_info(context, stream);
  fclose(stream);
  for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
    if (strstr(line, " resource ") && sscanf(strrchr(line, ' '), " %23[^/]", name) == 1)
      has |= !is_in_memory(name) && strcmp(name, "tcp") && strcmp(name, "cma") &&
             strcmp(name, "knem") && !strstr(name, "copy") && !strstr(name, "ipc");
  free(text);
  return has;
}

int ucx_setup(ucx_endpoint *self, const lci_config *config) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, prepare_process);
  if (open_context(self, config) != LCI_OK)
    return LCI_FAILED;
  if (!has_adapter(self->context))
    self->staged.base.capabilities &= ~LCI_CAN_WRITE;
  else if (rdma_check_pin_limit(&self->staged.base) != LCI_OK)
    return LCI_FAILED;
  ucp_worker_params_t params = {.field_mask = UCP_WORKER_PARAM_FIELD_THREAD_MODE,
                                .thread_mode = UCS_THREAD_MODE_SERIALIZED};
  ucs_status_t status = ucp_worker_create(self->context, &params, &self->worker);
  if (status != UCS_OK)
    return ucx_explain(&self->staged, "ucp_worker_create", status);
  status = ucp_worker_get_address(self->worker, &self->address, &self->address_size);
  if (status == UCS_OK && self->address_size + WIRE_SEAL > LCI_MAX_ADDRESS)
    status = UCS_ERR_EXCEEDS_LIMIT;
  if (status != UCS_OK)
    return ucx_explain(&self->staged, "ucp_worker_get_address", status);
  status = ucp_worker_get_efd(self->worker, &self->staged.base.fd);
  return status == UCS_OK ? LCI_OK : ucx_explain(&self->staged, "ucp_worker_get_efd", status);
}

// Before 1.14 only ucp_ep_print_info names the transport. The lane of active messages reads:
// "#  lane[0]:  2:posix/memory.0 md[2]  -> md[2]/posix/sysdev[255] am am_bw#0".
static void find_transport(ucp_ep_h ep, char name[static 24]) {
  char *text = NULL, *rest;
  size_t size;
  FILE *stream = open_memstream(&text, &size);
  if (!stream)
    return;
  ucp_ep_print_info(ep, stream);
  fclose(stream);
  for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
    const char *use = strstr(line, " am");
    if (use && (use[3] == ' ' || !use[3]) && sscanf(line, "# lane[%*d]: %*d:%23[^/]", name) == 1)
      break;
  }
  free(text);
}

void ucx_find_route(lci_link *link) {
  char name[24] = "unknown";
  find_transport(link->ep, name);
  int in_memory = is_in_memory(name);
  link->medium = in_memory ? UCX_IN_MEMORY : strcmp(name, "tcp") ? UCX_IN_FLIGHT : UCX_IN_STREAM;
  snprintf(link->route, sizeof link->route, "ucx:%s", in_memory ? "shm" : name);
}
