// What a rank needs of its process.
#include "base.h"
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

static pthread_once_t once = PTHREAD_ONCE_INIT;
static int journal = -1;

static void journal_create(void) { journal = memfd_create("lci-journal", MFD_CLOEXEC); }

// One nameless file for the whole process, or -1.
LCI_EXPORT int lci_process_journal(void) {
  pthread_once(&once, journal_create);
  return journal;
}

LCI_EXPORT void lci_process_follow(int parent) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent)
    _exit(1);
}

static void *watch_parent(void *parent) {
  while (getppid() == (intptr_t)parent)
    usleep(250000);
  kill(getpid(), SIGKILL);
  return NULL;
}

void lci_process_start_helper(void *(*body)(void *), void *argument) {
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pthread_t thread;
  if (pthread_create(&thread, NULL, body, argument) == 0) {
    pthread_setname_np(thread, "lci-helper");
    pthread_detach(thread);
  }
  pthread_sigmask(SIG_SETMASK, &before, NULL);
}

// As lci_process_follow, for a parent that may have forked from a thread that ends before it does.
LCI_EXPORT void lci_process_watch_parent(void) {
  lci_process_start_helper(watch_parent, (void *)(intptr_t)getppid());
}

static void *watch_path(void *path) {
  while (access(path, F_OK) == 0)
    usleep(250000);
  kill(getpid(), SIGKILL);
  return NULL;
}

// Likewise for a launcher that is not the parent. Its descriptors go even if nobody reaps it.
LCI_EXPORT void lci_process_watch_launcher(int pid, int fd) {
  static char path[48];
  snprintf(path, sizeof path, "/proc/%d/fd/%d", pid, fd);
  lci_process_start_helper(watch_path, path);
}

LCI_EXPORT void lci_process_resize(int from, int to) {
  struct winsize size;
  if (ioctl(from, TIOCGWINSZ, &size) == 0)
    ioctl(to, TIOCSWINSZ, &size);
}

// A terminal as large as `like`, which passes output unchanged.
static int open_terminal(int like, int32_t ends[2]) {
  const int flags = O_RDWR | O_NOCTTY | O_CLOEXEC;
  char name[64];
  struct termios modes;
  if ((ends[0] = posix_openpt(flags)) < 0)
    return 0;
  if (unlockpt(ends[0]) || ptsname_r(ends[0], name, sizeof name) || tcgetattr(ends[0], &modes) ||
      (ends[1] = open(name, flags)) < 0) {
    close(ends[0]);
    return 0;
  }
  modes.c_oflag &= ~OPOST;
  tcsetattr(ends[1], TCSANOW, &modes);
  lci_process_resize(like, ends[0]);
  return 1;
}

// Makes the end to read, which does not block, and the end to write: of a terminal if `like` is one
// and the system has one left, else of a pipe. Returns 0 or a negative errno.
LCI_EXPORT int lci_process_channel(int like, int32_t ends[2]) {
  if (!(isatty(like) && open_terminal(like, ends)) && pipe2(ends, O_CLOEXEC) < 0)
    return -errno;
  fcntl(ends[0], F_SETFL, O_NONBLOCK);
  return 0;
}

LCI_EXPORT void lci_process_block(int fd) { fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_NONBLOCK); }

// How many cores the calling thread may use, or 0 if it may use them all.
LCI_EXPORT int lci_process_confinement(void) {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) < 0)
    return 0;
  return CPU_COUNT(&allowed) < sysconf(_SC_NPROCESSORS_ONLN) ? CPU_COUNT(&allowed) : 0;
}

// In milliseconds.
LCI_EXPORT double lci_process_clock(void) { return lci_now_ns() / 1e6; }

LCI_EXPORT void lci_process_exit(int code) { _exit(code); }

// Pins the calling thread to one of the cores that the launcher may use, counting round.
LCI_EXPORT void lci_process_bind(int index) {
  cpu_set_t allowed, chosen;
  if (sched_getaffinity(getppid(), sizeof allowed, &allowed) < 0)
    return;
  CPU_ZERO(&chosen);
  for (int core = 0, left = index % CPU_COUNT(&allowed); core < CPU_SETSIZE; core++)
    if (CPU_ISSET(core, &allowed) && left-- == 0)
      CPU_SET(core, &chosen);
  sched_setaffinity(0, sizeof chosen, &chosen);
}

// Has a child read this process's memory as a peer would. Returns 0, or the errno that stopped it.
LCI_EXPORT int lci_process_may_read(void) {
  prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0);
  pid_t child = fork();
  if (child == 0) {
    char copy;
    struct iovec to = {&copy, 1}, from = {&journal, 1};
    _exit(process_vm_readv(getppid(), &to, 1, &from, 1, 0) == 1 ? 0 : errno);
  }
  int status;
  if (child < 0)
    return errno;
  while (waitpid(child, &status, 0) < 0)
    if (errno != EINTR)
      return errno;
  return WIFEXITED(status) ? WEXITSTATUS(status) : EPERM;
}
