// The process's one connection to the job directory. Whichever thread comes by forwards what is new
// in the process's journal, and appends the answers to an inbox that every thread reads.
#include "base.h"
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int inbox = -1, connection = -1, journal = -1, failure;
static int receipt_bytes, unconfirmed;
static off_t forwarded;

// 1 for the one caller that is to connect, 0 for the others, or a negative errno.
LCI_EXPORT int lci_directory_claim(const char *inbox_name) {
  int result = 0;
  pthread_mutex_lock(&mutex);
  if (inbox < 0) {
    inbox = memfd_create(inbox_name, MFD_CLOEXEC);
    result = inbox < 0 || fcntl(inbox, F_SETFL, O_APPEND) < 0 ? -errno : 1;
  }
  pthread_mutex_unlock(&mutex);
  return result;
}

LCI_EXPORT int lci_directory_inbox(void) { return inbox; }

// The directory closes the connections when a rank aborts, and the others may be computing.
static void *watch_connection(void *unused) {
  while (poll(&(struct pollfd){connection, POLLRDHUP, 0}, 1, -1) < 0 && errno == EINTR)
    continue;
  lci_directory_sync();
  return unused;
}

static void exit_if_aborted(void) {
  static const char start[] = "{\"kind\":\"abort\",\"code\":";
  char tail[64] = "";
  off_t from = lseek(inbox, 0, SEEK_END) - (off_t)(sizeof tail - 1);
  if (pread(inbox, tail, sizeof tail - 1, from < 0 ? 0 : from) < 0)
    return;
  const char *line = strstr(tail, start);
  if (line)
    _exit(atoi(line + sizeof start - 1));
}

// An empty line goes back for every `bytes_per_receipt` that come in.
LCI_EXPORT void lci_directory_attach(int socket, int bytes_per_receipt) {
  pthread_mutex_lock(&mutex);
  journal = lci_process_journal();
  fcntl(journal, F_SETFL, O_APPEND);
  connection = socket;
  receipt_bytes = bytes_per_receipt;
  pthread_mutex_unlock(&mutex);
  lci_process_start_helper(watch_connection, NULL);
}

static int take_in(char *chunk, int capacity) {
  int size;
  while ((size = lci_socket_receive(connection, chunk, capacity, 0)) > 0) {
    if (write(inbox, chunk, size) != size)
      return -ENOMEM;
    for (unconfirmed += size; unconfirmed >= receipt_bytes; unconfirmed -= receipt_bytes)
      if (write(journal, "\n", 1) != 1)
        return -ENOMEM;
  }
  return size;
}

static int forward(char *chunk, int capacity) {
  for (int size; (size = pread(journal, chunk, capacity, forwarded)) > 0;) {
    int sent = lci_socket_send(connection, chunk, size, 1000);
    if (sent < 0)
      return sent;
    forwarded += sent;
  }
  return 0;
}

// 0, or from then on the negative errno with which the connection broke.
LCI_EXPORT int lci_directory_sync(void) {
  char chunk[16384];
  pthread_mutex_lock(&mutex);
  if (connection >= 0 && !failure) {
    if (!(failure = take_in(chunk, sizeof chunk)) && (failure = forward(chunk, sizeof chunk)))
      take_in(chunk, sizeof chunk);
    if (failure)
      exit_if_aborted();
  }
  int result = failure;
  pthread_mutex_unlock(&mutex);
  return result;
}

// Forwards an abort that is in the journal, and gives the directory 2 s to end this process with
// the others. An earlier exit might take the directory's container with it.
LCI_EXPORT void lci_directory_await_abort(void) {
  for (int left = 200; left > 0 && connection >= 0 && lci_directory_sync() == 0; left--)
    usleep(10000);
}
