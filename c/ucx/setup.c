// Configures and starts UCX, and reads what it has to say.
#include "../environment.h"
#include "ucx.h"
#include <errno.h>
#include <glob.h>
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
static __thread int logged_errno;

// UCX prints to standard output when a peer dies or a name is wrong. That belongs in our error.
static ucs_log_func_rc_t keep_log(const char *file, unsigned line, const char *function,
                                  ucs_log_level_t level,
                                  const ucs_log_component_config_t *component, const char *format,
                                  va_list arguments) {
  (void)file, (void)line, (void)function, (void)component;
  if (level != UCS_LOG_LEVEL_ERROR && level != UCS_LOG_LEVEL_WARN)
    return UCS_LOG_FUNC_RC_CONTINUE;
  if (!*last_logged) {
    // A status has no errno. The one at hand belongs to this line if the line spells it out.
    int number = errno;
    vsnprintf(last_logged, sizeof last_logged, format, arguments);
    logged_errno = strstr(last_logged, strerror(number)) ? number : 0;
  }
  return UCS_LOG_FUNC_RC_STOP;
}

static void prepare_process(void) {
  for (size_t i = 0; i < sizeof defaults / sizeof *defaults; i++)
    lci_default_variable(defaults[i][0], defaults[i][1]);
  if (!getenv("UCX_LOG_LEVEL"))
    ucs_log_push_handler(keep_log);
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
  int port = 0;
  snprintf(path, sizeof path, "/sys/class/net/%s/dev_port", name);
  FILE *file = fopen(path, "re");
  if (file) {
    (void)!fscanf(file, "%d", &port);
    fclose(file);
  }
  glob_t found;
  snprintf(path, sizeof path, "/sys/class/net/%s/device/infiniband/*", name);
  if (glob(path, 0, NULL, &found) == 0)
    snprintf(devices, size, "%s,%s:%d", name, strrchr(found.gl_pathv[0], '/') + 1, port + 1);
  globfree(&found);
  return 1;
}

static int open_context(ucx_endpoint *self, const lci_config *config) {
  char devices[128] = "";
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

int ucx_setup(ucx_endpoint *self, const lci_config *config) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, prepare_process);
  *last_logged = 0;
  if (open_context(self, config) != LCI_OK)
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
  int in_memory = !strcmp(name, "posix") || !strcmp(name, "sysv") || !strcmp(name, "xpmem") ||
                  !strcmp(name, "self");
  link->medium = in_memory ? UCX_IN_MEMORY : strcmp(name, "tcp") ? UCX_IN_FLIGHT : UCX_IN_STREAM;
  snprintf(link->route, sizeof link->route, "ucx:%s", in_memory ? "shm" : name);
}
