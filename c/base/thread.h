#ifndef LCI_THREAD_H
#define LCI_THREAD_H

#include "base.h"
#include <poll.h>

// Devices beyond this many are noticed when a sleep reaches its bound.
enum { LCI_MAX_DESCRIPTORS = 256 };

// Lists the calling thread's bell and then `fds`, and returns how many that makes.
int lci_thread_descriptors(struct pollfd *out, const int32_t *fds, int count);

#endif
