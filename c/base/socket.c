// Stream sockets for the job directory. JavaScript's own need the event loop, which does not run
// during a blocking call. Failures are negative errno values.
#include "base.h"
#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum { SOCKET_TYPE = SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, EVENTS_AT_ONCE = 256 };

static void set_option(int fd, int level, int name, int value) {
  setsockopt(fd, level, name, &value, sizeof value);
}

static int get_option(int fd, int name) {
  int value;
  return getsockopt(fd, SOL_SOCKET, name, &value, &(socklen_t){sizeof value}) < 0 ? -errno : value;
}

static int listen_at(int fd, const struct addrinfo *at) {
  set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  return bind(fd, at->ai_addr, at->ai_addrlen) < 0 || listen(fd, 65535) < 0 ? errno : 0;
}

static int connect_to(int fd, const struct addrinfo *at, int wait_ms) {
  if (connect(fd, at->ai_addr, at->ai_addrlen) == 0)
    return 0;
  if (errno != EINPROGRESS)
    return errno;
  return poll(&(struct pollfd){fd, POLLOUT, 0}, 1, wait_ms) > 0 ? get_option(fd, SO_ERROR)
                                                                : ETIMEDOUT;
}

static int open_first(const struct addrinfo *at, int listens, int wait_ms) {
  int error = EADDRNOTAVAIL;
  for (; at && error != EADDRINUSE; at = at->ai_next) {
    int fd = socket(at->ai_family, SOCKET_TYPE, 0);
    error = fd < 0 ? errno : listens ? listen_at(fd, at) : connect_to(fd, at, wait_ms);
    if (!error)
      return fd;
    if (fd >= 0)
      close(fd);
  }
  return -error;
}

// Listens or connects. "@name" is an abstract Unix socket, which leaves no file behind. A host name
// that does not resolve gives -ENOENT.
LCI_EXPORT int lci_socket_open(const char *host, int port, int listens, int wait_ms) {
  if (*host == '@') {
    struct sockaddr_un local = {.sun_family = AF_UNIX};
    snprintf(local.sun_path + 1, sizeof local.sun_path - 1, "%s", host + 1);
    socklen_t size = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(local.sun_path + 1);
    struct addrinfo at = {.ai_family = AF_UNIX, .ai_addr = (void *)&local, .ai_addrlen = size};
    return open_first(&at, listens, wait_ms);
  }
  char service[16];
  snprintf(service, sizeof service, "%d", port);
  struct addrinfo *found, hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
  if (getaddrinfo(host, service, &hints, &found) != 0)
    return -ENOENT;
  int fd = open_first(found, listens, wait_ms);
  freeaddrinfo(found);
  return fd;
}

LCI_EXPORT int lci_socket_port(int fd) {
  struct sockaddr_in6 address = {0}; // the port lies at the same offset in both families
  getsockname(fd, (void *)&address, &(socklen_t){sizeof address});
  return address.sin6_family == AF_UNIX ? 0 : ntohs(address.sin6_port);
}

LCI_EXPORT int lci_socket_is_unix(int fd) { return get_option(fd, SO_DOMAIN) == AF_UNIX; }

LCI_EXPORT int lci_socket_accept(int listener) {
  int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
  return fd < 0 ? -errno : fd;
}

// Breaks the connection within `limit_ms` of the other host falling silent. Its kernel answers the
// probes, so a process that is busy or stopped does not count as silent. The kernel's count starts
// anew when data is sent into the silence, so it gets less than half of the limit.
LCI_EXPORT void lci_socket_guard(int fd, int limit_ms) {
  int probe_seconds = limit_ms < 10000 ? 1 : limit_ms / 10000;
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, probe_seconds);
  set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, probe_seconds);
  set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, limit_ms / 5 * 2);
  set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
}

static int outcome(ssize_t size) {
  return size >= 0 ? size : errno == EAGAIN || errno == EINTR ? 0 : -errno;
}

// These two wait up to `wait_ms`, and return how many bytes moved. The end of input is -EPIPE.
LCI_EXPORT int lci_socket_send(int fd, const char *bytes, int size, int wait_ms) {
  if (wait_ms)
    poll(&(struct pollfd){fd, POLLOUT, 0}, 1, wait_ms);
  return outcome(send(fd, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL));
}

LCI_EXPORT int lci_socket_receive(int fd, char *bytes, int capacity, int wait_ms) {
  if (wait_ms)
    poll(&(struct pollfd){fd, POLLIN, 0}, 1, wait_ms);
  ssize_t size = recv(fd, bytes, capacity, MSG_DONTWAIT);
  return size == 0 ? -EPIPE : outcome(size);
}

LCI_EXPORT int lci_poller_open(void) { return epoll_create1(EPOLL_CLOEXEC); }

// Reports a socket when it gets input or room, and not again until that happens anew.
LCI_EXPORT void lci_poller_add(int poller, int fd) {
  struct epoll_event event = {.events = EPOLLIN | EPOLLOUT | EPOLLET, .data.fd = fd};
  epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event);
}

LCI_EXPORT int lci_poller_wait(int poller, int32_t *fds, int capacity, int wait_ms) {
  struct epoll_event events[EVENTS_AT_ONCE];
  int count =
      epoll_wait(poller, events, capacity < EVENTS_AT_ONCE ? capacity : EVENTS_AT_ONCE, wait_ms);
  for (int i = 0; i < count; i++)
    fds[i] = events[i].data.fd;
  return count < 0 ? 0 : count;
}
