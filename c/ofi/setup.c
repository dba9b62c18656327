// Chooses a provider, and opens and closes libfabric's objects.
#include "../environment.h"
#include "ofi.h"
#include <net/if.h>
#include <unistd.h>

enum {
  // Lengths are 32 bits wide somewhere in several providers, whatever they claim.
  MAX_TRANSFER = 1 << 30,
  // The shm provider copies within the call, and holds the peer's lock meanwhile.
  MAX_SHM_TRANSFER = 4 << 20,
  MAX_STRICT_TRANSFER = 100000,
  MR_BASIC = 1, // FI_MR_BASIC, whose name libfabric 2 deprecates
};

// Providers read their variables once, at the first fi_getinfo.
static void set_defaults(const char *transport) {
  // The engine frees and reuses memory, and the cache's monitor would patch libc to see that.
  lci_default_variable("FI_MR_CACHE_MAX_COUNT", "0");
  lci_default_variable("FI_MR_CACHE_MONITOR", "disabled");
  // A send that lay in this buffer would be reported complete, and yet need more progress.
  lci_default_variable("FI_TCP_STAGING_SBUF_SIZE", "0");
  lci_default_variable("FI_NET_STAGING_SBUF_SIZE", "0");
  // Otherwise a connection outlives its address, and a read that was given up may still land.
  lci_default_variable("FI_AV_REMOVE_CLEANUP", "1");
  lci_default_variable("FI_OFI_RXM_CM_PROGRESS_INTERVAL", "1000");

  // The rest suits rxm over TCP, and not over verbs. From 1.18 on, TCP needs no rxm.
  int may_use_verbs = strcmp(transport, "tcp") && access("/dev/infiniband", F_OK) == 0;
  if (may_use_verbs || fi_version() >= FI_VERSION(1, 18))
    return;
  // Every message is then eager, and so ends even if its receiver does not poll.
  lci_default_variable("FI_OFI_RXM_EAGER_LIMIT", "66560");
  // Bounce buffers come by the thousand, and messages do not go through them.
  lci_default_variable("FI_OFI_RXM_BUFFER_SIZE", "2048");
  lci_default_variable("FI_OFI_RXM_MSG_RX_SIZE", "128");
}

int ofi_check(ofi_endpoint *self, const char *call, int code) {
  if (code >= 0)
    return LCI_OK;
  lci_fail(&self->staged.base, -code, "%s: %s", call, fi_strerror(-code));
  return LCI_FAILED;
}

// Compares the core of a name such as "tcp;ofi_rxm".
static int is_provider(const struct fi_info *info, const char *name) {
  const char *full = info->fabric_attr->prov_name;
  return strcspn(full, ";") == strlen(name) && strncasecmp(full, name, strlen(name)) == 0;
}

static int uses_sockets(const struct fi_info *info) {
  return is_provider(info, "tcp") || is_provider(info, "net") || is_provider(info, "udp") ||
         is_provider(info, "sockets");
}

// Higher is better, and 0 rules an offer out. Among equals, libfabric's order decides.
static int rate_offer(const struct fi_info *info, const char *transport, const char *device) {
  int is_named = strcmp(info->domain_attr->name, device) == 0;
  if (is_provider(info, "shm"))
    return *transport != 0;
  // Such as efa-direct. Sends are not split.
  if (info->ep_attr->max_msg_size < WIRE_MAX_TRANSFER ||
      strcmp(info->fabric_attr->name, "efa-direct") == 0)
    return 0;
  if (!uses_sockets(info))
    return is_named ? 6 : 5;
  // The provider has already kept to the user's own choice of interface.
  int is_chosen = is_provider(info, "tcp") && getenv("FI_TCP_IFACE");
  if ((*device && !is_named && !is_chosen) || (!*transport && !is_provider(info, "tcp")))
    return 0;
  // From 1.18 on, tcp is reliable by itself, and rxm is not tuned for it.
  int is_plain = fi_version() >= FI_VERSION(1, 18) && !strchr(info->fabric_attr->prov_name, ';');
  return 1 + (info->addr_format == FI_SOCKADDR_IN) + 2 * is_plain;
}

static int find_offers(ofi_endpoint *self, const char *transport, struct fi_info **offers) {
  struct fi_info *hints = fi_allocinfo();
  if (!hints)
    return -FI_ENOMEM;
  hints->caps = FI_MSG | FI_RMA;
  hints->mode = FI_CONTEXT | FI_CONTEXT2;
  hints->ep_attr->type = FI_EP_RDM;
  hints->domain_attr->threading = FI_THREAD_DOMAIN;
  hints->domain_attr->resource_mgmt = FI_RM_ENABLED;
  hints->domain_attr->mr_mode =
      FI_MR_LOCAL | FI_MR_ENDPOINT | FI_MR_VIRT_ADDR | FI_MR_ALLOCATED | FI_MR_PROV_KEY;
  // The only way to make a software provider insist on addresses, and on keys of its own.
  if (self->strict && FI_MAJOR(fi_version()) == 1)
    hints->domain_attr->mr_mode = MR_BASIC;
  hints->fabric_attr->prov_name = *transport ? strdup(transport) : NULL;
  int code = fi_getinfo(FI_VERSION(1, 9), NULL, NULL, 0, hints, offers);
  fi_freeinfo(hints);
  return code;
}

static int choose_provider(ofi_endpoint *self, const lci_config *config) {
  const char *device = config->device_name;
  const char *transport = *config->transport || strcmp(device, "lo") ? config->transport : "shm";
  struct fi_info *offers = NULL, *best = NULL;
  int code = find_offers(self, transport, &offers), best_rating = 0;
  int is_known = !*device || if_nametoindex(device);
  for (struct fi_info *offer = offers; offer; offer = offer->next) {
    int rating = rate_offer(offer, transport, device);
    is_known |= strcmp(offer->domain_attr->name, device) == 0;
    if (rating > best_rating)
      best = offer, best_rating = rating;
  }
  self->info = best && is_known ? fi_dupinfo(best) : NULL;
  fi_freeinfo(offers);
  if (self->info)
    return LCI_OK;
  if (code == 0 && !is_known)
    lci_fail(&self->staged.base, 0,
             "there is no network interface \"%s\"; `fi_info` lists the domains", device);
  else
    lci_fail(&self->staged.base, 0,
             "fi_getinfo: no provider \"%s\" with reliable messages and RMA on interface "
             "\"%s\" (%s); `fi_info -t FI_EP_RDM` lists what there is",
             transport, device, fi_strerror(code ? -code : FI_ENODATA));
  return LCI_FAILED;
}

static void follow_provider(ofi_endpoint *self) {
  const struct fi_info *info = self->info;
  const char *name = info->fabric_attr->prov_name;
  snprintf(self->route, sizeof self->route, "ofi:%.*s", (int)strcspn(name, ";"), name);
  self->is_shm = is_provider(info, "shm");
  self->mr_mode = info->domain_attr->mr_mode;
  if (self->mr_mode & MR_BASIC)
    self->mr_mode |= FI_MR_VIRT_ADDR;
  if (self->strict)
    self->mr_mode |= FI_MR_LOCAL | FI_MR_ENDPOINT;
  self->max_transfer = self->strict   ? MAX_STRICT_TRANSFER
                       : self->is_shm ? MAX_SHM_TRANSFER
                                      : MAX_TRANSFER;
  if (self->max_transfer > info->ep_attr->max_msg_size)
    self->max_transfer = info->ep_attr->max_msg_size;
  // The kernel delivers what is in a TCP socket; asking for more would wait for the peer to poll.
  int is_stream = is_provider(info, "tcp") || is_provider(info, "net");
  self->send_flags = FI_COMPLETION | (is_stream ? FI_INJECT_COMPLETE : FI_TRANSMIT_COMPLETE);
  self->receive_size = self->is_shm ? info->tx_attr->inject_size : WIRE_MAX_TRANSFER;
}

static int open_queue(ofi_endpoint *self) {
  struct fi_cq_attr attr = {.size = self->staged.op_count + self->receive_count,
                            .format = FI_CQ_FORMAT_DATA,
                            .wait_obj = FI_WAIT_FD};
  if (!self->is_shm && fi_cq_open(self->domain, &attr, &self->cq, NULL) == 0) {
    if (fi_control(&self->cq->fid, FI_GETWAIT, &self->staged.base.fd) == 0)
      return 0;
    // udp and opx take the wish for a descriptor, and then have none.
    fi_close(&self->cq->fid);
    self->cq = NULL;
    self->staged.base.fd = -1;
  }
  attr.wait_obj = FI_WAIT_NONE;
  return fi_cq_open(self->domain, &attr, &self->cq, NULL);
}

ofi_port *ofi_port_open(ofi_endpoint *self) {
  ofi_port *port = calloc(1, sizeof *port);
  if (ofi_check(self, "calloc", port ? 0 : -FI_ENOMEM))
    return NULL;
  port->next = self->ports;
  self->ports = port;
  port->name_size = sizeof port->name;
  struct fi_av_attr attr = {.type = self->info->domain_attr->av_type};
  if (ofi_check(self, "fi_av_open", fi_av_open(self->domain, &attr, &port->av, NULL)) ||
      ofi_check(self, "fi_endpoint", fi_endpoint(self->domain, self->info, &port->ep, NULL)) ||
      (self->is_shm && ofi_shm_name_port(self, port)) ||
      ofi_check(self, "fi_ep_bind", fi_ep_bind(port->ep, &port->av->fid, 0)) ||
      ofi_check(self, "fi_ep_bind", fi_ep_bind(port->ep, &self->cq->fid, FI_TRANSMIT | FI_RECV)) ||
      ofi_check(self, self->is_shm ? "fi_enable (is /dev/shm full?)" : "fi_enable",
                fi_enable(port->ep)) ||
      ofi_check(self, "fi_getname", fi_getname(&port->ep->fid, port->name, &port->name_size))) {
    ofi_port_close(self, port);
    return NULL;
  }
  return port;
}

void ofi_port_close(ofi_endpoint *self, ofi_port *port) {
  if (port->ep && self->is_shm)
    ofi_shm_close_port(port);
  else if (port->ep)
    fi_close(&port->ep->fid);
  if (port->av)
    fi_close(&port->av->fid);
  ofi_port **place = &self->ports;
  while (*place != port)
    place = &(*place)->next;
  *place = port->next;
  free(port);
}

int ofi_path_open(ofi_endpoint *self, ofi_path *path, ofi_port *port, const void *name) {
  int count = fi_av_insert(port->av, name, 1, &path->peer, 0, NULL);
  if (ofi_check(self, "fi_av_insert", count == 0 ? -FI_EADDRNOTAVAIL : count))
    return LCI_FAILED;
  path->port = port;
  return LCI_OK;
}

static int bind_region(ofi_endpoint *self, struct fid_mr *mr) {
  if (!(self->mr_mode & FI_MR_ENDPOINT))
    return 0;
  int code = fi_mr_bind(mr, &self->port->ep->fid, 0);
  // Strict mode asks this of providers that have no use for it.
  if (code && !(self->info->domain_attr->mr_mode & FI_MR_ENDPOINT))
    return 0;
  return code ? code : fi_mr_enable(mr);
}

lci_region *ofi_register(lci_endpoint *endpoint, void *base, size_t size) {
  ofi_endpoint *self = (ofi_endpoint *)endpoint;
  lci_region *region = calloc(1, sizeof *region);
  uint64_t access = FI_SEND | FI_RECV | FI_READ | FI_WRITE | FI_REMOTE_READ | FI_REMOTE_WRITE;
  size_t key_size = self->info->domain_attr->mr_key_size;
  uint64_t key_mask = key_size && key_size < 8 ? (1ULL << 8 * key_size) - 1 : ~0ULL;
  int code = -FI_ENOMEM;
  // Short keys come round again, and may then still be in use.
  for (int tries = 0; region && tries < 1 << 16 && (!tries || code == -FI_ENOKEY); tries++)
    code = fi_mr_reg(self->domain, base, size, access, 0, ++self->next_key & key_mask, 0,
                     &region->mr, NULL);
  if (ofi_check(self, "fi_mr_reg", code)) {
    free(region);
    return NULL;
  }
  LIST_INSERT_HEAD(&self->regions, region, all);
  if (ofi_check(self, "fi_mr_bind", bind_region(self, region->mr))) {
    ofi_deregister(endpoint, region);
    return NULL;
  }
  region->descriptor = self->mr_mode & FI_MR_LOCAL ? fi_mr_desc(region->mr) : NULL;
  region->extent = (wire_extent){self->mr_mode & FI_MR_VIRT_ADDR ? (uintptr_t)base : 0, size};
  return region;
}

void ofi_deregister(lci_endpoint *endpoint, lci_region *region) {
  (void)endpoint;
  fi_close(&region->mr->fid);
  LIST_REMOVE(region, all);
  free(region);
}

static int make_buffers(ofi_endpoint *self) {
  staging *staged = &self->staged;
  size_t size = self->receive_count * self->receive_size;
  self->receives = calloc(self->receive_count, sizeof *self->receives);
  self->receive_bytes = staging_map(size);
  if (ofi_check(self, "mmap", self->receives && self->receive_bytes ? 0 : -FI_ENOMEM))
    return LCI_FAILED;
  for (size_t i = 0; i < self->receive_count; i++) {
    self->receives[i].bytes = self->receive_bytes + i * self->receive_size;
    STAILQ_INSERT_TAIL(&self->unposted, &self->receives[i], queue);
  }
  if (!(self->mr_mode & FI_MR_LOCAL))
    return LCI_OK;
  self->receive_region = ofi_register(&staged->base, self->receive_bytes, size);
  staged->slot_region = ofi_register(&staged->base, staged->slots, staging_slot_bytes(staged));
  return self->receive_region && staged->slot_region ? LCI_OK : LCI_FAILED;
}

int ofi_setup(ofi_endpoint *self, const lci_config *config) {
  static int is_prepared;
  if (!is_prepared)
    set_defaults(config->transport);
  is_prepared = 1;
  const char *strict = getenv("LCI_OFI_STRICT");
  self->strict = strict && strcmp(strict, "1") == 0;
  STAILQ_INIT(&self->unposted);
  snprintf(self->name_prefix, sizeof self->name_prefix, "lci-%s-", config->job);
  if (choose_provider(self, config))
    return LCI_FAILED;
  follow_provider(self);
  self->receive_count = config->max_recvs < 1 ? 1 : config->max_recvs;
  if (self->receive_count > self->info->rx_attr->size)
    self->receive_count = self->info->rx_attr->size;
  if (ofi_check(self, "fi_fabric", fi_fabric(self->info->fabric_attr, &self->fabric, NULL)) ||
      ofi_check(self, "fi_domain", fi_domain(self->fabric, self->info, &self->domain, NULL)) ||
      ofi_check(self, "fi_cq_open", open_queue(self)) || !(self->port = ofi_port_open(self)))
    return LCI_FAILED;
  return make_buffers(self);
}

void ofi_teardown(ofi_endpoint *self) {
  // Regions that are bound to an endpoint must go before it; others may be in use until it goes.
  int regions_first = self->info && self->info->domain_attr->mr_mode & FI_MR_ENDPOINT;
  while (regions_first && !LIST_EMPTY(&self->regions))
    ofi_deregister(&self->staged.base, LIST_FIRST(&self->regions));
  while (self->ports)
    ofi_port_close(self, self->ports);
  while (!LIST_EMPTY(&self->regions))
    ofi_deregister(&self->staged.base, LIST_FIRST(&self->regions));
  if (self->cq)
    fi_close(&self->cq->fid);
  if (self->domain)
    fi_close(&self->domain->fid);
  if (self->fabric)
    fi_close(&self->fabric->fid);
  fi_freeinfo(self->info);
  if (self->receive_bytes)
    munmap(self->receive_bytes, self->receive_count * self->receive_size);
  free(self->receives);
  staging_close(&self->staged);
  free(self);
}
