// The shm provider's files have names, so they outlive a killed job. Peers may need a dead rank's
// file, so a small process waits until no rank of this host holds the job's lock, and removes them.
#include "ofi.h"
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static void janitor_start(char *lock_path, const char *prefix) {
  char pattern[OFI_MAX_NAME + 2];
  snprintf(pattern, sizeof pattern, "%s*", prefix);
  char *arguments[] = {"flock", lock_path, "find",  "/dev/shm", "-maxdepth",
                       "1",     "-name",   pattern, "-delete",  NULL};
  posix_spawn_file_actions_t files;
  posix_spawnattr_t attributes;
  posix_spawn_file_actions_init(&files);
  posix_spawnattr_init(&attributes);
  // It must hold no pipe or socket of the rank's open, nor share the signals of its group.
  for (int fd = 0; fd < 3; fd++)
    posix_spawn_file_actions_addopen(&files, fd, "/dev/null", O_RDWR, 0);
#if __GLIBC_PREREQ(2, 34)
  posix_spawn_file_actions_addclosefrom_np(&files, 3);
#endif
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
  pid_t janitor;
  posix_spawnp(&janitor, arguments[0], &files, &attributes, arguments, environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
}

// The first call is under the lock that serialises opening.
// The descriptor stays open until the process ends.
void ofi_hire_janitor(const char *prefix) {
  static int lock = -1;
  char path[OFI_MAX_NAME + 16];
  snprintf(path, sizeof path, "/dev/shm/%slock", prefix);
  for (int tries = 0; lock < 0 && tries < 8; tries++) {
    int fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600), is_first = fd >= 0;
    if (!is_first)
      fd = open(path, O_RDWR | O_CLOEXEC | O_NOFOLLOW);
    struct stat status;
    // An earlier janitor may just have removed it, if all ranks so far have ended.
    if (fd < 0 || flock(fd, LOCK_SH) < 0 || fstat(fd, &status) < 0 || status.st_nlink == 0) {
      close(fd);
      continue;
    }
    lock = fd;
    if (is_first)
      janitor_start(path, prefix);
  }
}
