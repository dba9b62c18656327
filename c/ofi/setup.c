// Asks for a provider, and opens and closes libfabric's objects.
#include "../environment.h"
#include "../rdma.h"
#include "choice.h"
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

static const char USE_SRX[] = "FI_OFI_RXM_USE_SRX";
static int has_set_srx;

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

  int may_use_verbs = strcmp(transport, "tcp") && access("/dev/infiniband", F_OK) == 0;
  // Without a shared receive queue, rxm crashes if a message is waiting when its connection closes:
  // it posts the buffer again, to the queue pair that it has just freed.
  if (may_use_verbs && !getenv(USE_SRX)) {
    lci_set_variable(USE_SRX, "1");
    lci_default_variable("FI_OFI_RXM_MSG_RX_SIZE", "1024");
    has_set_srx = 1;
  }

  // The rest suits rxm over TCP, and not over verbs. From 1.18 on, TCP needs no rxm.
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

static int offers_rxm_on_verbs(ofi_endpoint *self) {
  struct fi_info *offers = NULL;
  int code = find_offers(self, "verbs;ofi_rxm", &offers);
  fi_freeinfo(offers);
  return code == 0;
}

// Some cards have no shared receive queue, and must do without. rxm reads this variable anew.
static void settle_srx(ofi_endpoint *self) {
  if (!has_set_srx || offers_rxm_on_verbs(self))
    return;
  lci_set_variable(USE_SRX, "0");
  if (!offers_rxm_on_verbs(self))
    lci_set_variable(USE_SRX, "1");
}

static const struct fi_info *best_of(const struct fi_info *offers, const char *transport,
                                     const char *device) {
  struct ifaddrs *interfaces = NULL;
  rdma_port port;
  const char *card = rdma_find_port(device, &port) ? port.card : "";
  getifaddrs(&interfaces);
  ofi_wish wish = {fi_version(), transport, device, card, interfaces, !!getenv("FI_TCP_IFACE")};
  const struct fi_info *best = ofi_choose(offers, &wish);
  if (interfaces)
    freeifaddrs(interfaces);
  return best;
}

static int choose_provider(ofi_endpoint *self, const lci_config *config) {
  const char *device = config->device_name;
  const char *transport = *config->transport || strcmp(device, "lo") ? config->transport : "shm";
  struct fi_info *offers = NULL;
  int code = find_offers(self, transport, &offers);
  int is_known = !*device || if_nametoindex(device);
  for (struct fi_info *offer = offers; offer; offer = offer->next)
    is_known |= strcmp(offer->domain_attr->name, device) == 0;
  const struct fi_info *best = best_of(offers, transport, device);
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
  self->is_shm = ofi_is_provider(info, "shm");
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
  int is_stream = ofi_is_provider(info, "tcp") || ofi_is_provider(info, "net");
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

static uint64_t flags_of(uint32_t access) {
  return FI_SEND | FI_WRITE | (access & LCI_ACCESS_LOCAL_WRITE ? FI_RECV | FI_READ : 0) |
         (access & LCI_ACCESS_REMOTE_READ ? FI_REMOTE_READ : 0) |
         (access & LCI_ACCESS_REMOTE_WRITE ? FI_REMOTE_WRITE : 0);
}

lci_region *ofi_register(lci_endpoint *endpoint, void *base, size_t size, uint32_t access) {
  ofi_endpoint *self = (ofi_endpoint *)endpoint;
  lci_region *region = calloc(1, sizeof *region);
  size_t key_size = self->info->domain_attr->mr_key_size;
  uint64_t key_mask = key_size && key_size < 8 ? (1ULL << 8 * key_size) - 1 : ~0ULL;
  int code = -FI_ENOMEM;
  // Short keys come round again, and may then still be in use.
  for (int tries = 0; region && tries < 1 << 16 && (!tries || code == -FI_ENOKEY); tries++)
    code = fi_mr_reg(self->domain, base, size, flags_of(access), 0, ++self->next_key & key_mask, 0,
                     &region->mr, NULL);
  if (ofi_check(self, "fi_mr_reg", code)) {
    if (code == -FI_ENOMEM)
      rdma_blame_pin_limit(endpoint);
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
  self->receive_region =
      ofi_register(&staged->base, self->receive_bytes, size, LCI_ACCESS_LOCAL_WRITE);
  staged->slot_region = ofi_register(&staged->base, staged->slots, staging_slot_bytes(staged),
                                     LCI_ACCESS_LOCAL_WRITE);
  return self->receive_region && staged->slot_region ? LCI_OK : LCI_FAILED;
}

int ofi_setup(ofi_endpoint *self, const lci_config *config) {
  static int is_prepared;
  if (!is_prepared) {
    set_defaults(config->transport);
    settle_srx(self);
  }
  is_prepared = 1;
  const char *strict = getenv("LCI_OFI_STRICT");
  self->strict = strict && strcmp(strict, "1") == 0;
  STAILQ_INIT(&self->unposted);
  snprintf(self->name_prefix, sizeof self->name_prefix, "lci-%s-", config->job);
  if (choose_provider(self, config))
    return LCI_FAILED;
  follow_provider(self);
  if (ofi_is_provider(self->info, "verbs") && rdma_check_pin_limit(&self->staged.base))
    return LCI_FAILED;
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
