// Sets variables for the libraries that a backend loads.
#ifndef LCI_ENVIRONMENT_H
#define LCI_ENVIRONMENT_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// One thread at a time may call this.
//
// setenv frees the old list, and so crashes any thread of the engine that is inside getenv. Here
// the old list stays, linked from behind the end of the new one.
static inline void lci_set_variable(const char *name, const char *value) {
  const char *old = getenv(name);
  if (old && strcmp(old, value) == 0)
    return;
  size_t count = 0, length = strlen(name);
  for (; environ && environ[count]; count++) {
    char *entry;
    if (old && environ[count] == old - length - 1) {
      if (asprintf(&entry, "%s=%s", name, value) >= 0)
        __atomic_store_n(&environ[count], entry, __ATOMIC_RELEASE);
      return;
    }
  }
  char **list = calloc(count + 3, sizeof *list);
  if (!list || asprintf(&list[count], "%s=%s", name, value) < 0) {
    free(list);
    return;
  }
  if (count > 0)
    memcpy(list, environ, count * sizeof *list);
  list[count + 2] = (char *)environ;
  __atomic_store_n(&environ, list, __ATOMIC_RELEASE);
}

// The user's own setting wins.
static inline void lci_default_variable(const char *name, const char *value) {
  if (!getenv(name))
    lci_set_variable(name, value);
}

#endif
