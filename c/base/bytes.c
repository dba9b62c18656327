// Copies and atomic operations on memory that TypeScript knows only by address.
#include "base.h"
#include <stdlib.h>
#include <string.h>

LCI_EXPORT double lci_address_of(const void *view) { return lci_number(view); }

LCI_EXPORT void lci_copy_in(char *view, double offset, double from, double size) {
  memcpy(view + (int64_t)offset, lci_pointer(from), (int64_t)size);
}

LCI_EXPORT void lci_copy_out(double to, const char *view, double offset, double size) {
  memmove(lci_pointer(to), view + (int64_t)offset, (int64_t)size);
}

LCI_EXPORT void lci_copy_between(char *to, double to_offset, const char *from, double offset,
                                 double size) {
  memmove(to + (int64_t)to_offset, from + (int64_t)offset, (int64_t)size);
}

LCI_EXPORT void lci_copy(double to, double from, double size) {
  memmove(lci_pointer(to), lci_pointer(from), (int64_t)size);
}

// A new block, filled from `from` unless that is 0. Returns 0 when memory is short.
LCI_EXPORT double lci_allocate(double from, double size) {
  void *block = malloc((int64_t)size);
  if (block && from != 0)
    memcpy(block, lci_pointer(from), (int64_t)size);
  return lci_number(block);
}

LCI_EXPORT void lci_free(double block) { free(lci_pointer(block)); }

enum { ADD, AND, OR, XOR, SWAP, COMPARE_SWAP, OPERATION = 7, NARROW = 8 };

#define APPLY(type)                                                                                \
  type *cell = lci_pointer(address), operand = values[0], old = values[1];                         \
  switch (code & OPERATION) {                                                                      \
  case ADD:                                                                                        \
    return __atomic_fetch_add(cell, operand, __ATOMIC_SEQ_CST);                                    \
  case AND:                                                                                        \
    return __atomic_fetch_and(cell, operand, __ATOMIC_SEQ_CST);                                    \
  case OR:                                                                                         \
    return __atomic_fetch_or(cell, operand, __ATOMIC_SEQ_CST);                                     \
  case XOR:                                                                                        \
    return __atomic_fetch_xor(cell, operand, __ATOMIC_SEQ_CST);                                    \
  case SWAP:                                                                                       \
    return __atomic_exchange_n(cell, operand, __ATOMIC_SEQ_CST);                                   \
  default:                                                                                         \
    __atomic_compare_exchange_n(cell, &old, operand, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);       \
    return old;                                                                                    \
  }

static uint64_t apply_32(double address, int code, const uint64_t *values) { APPLY(uint32_t) }
static uint64_t apply_64(double address, int code, const uint64_t *values){APPLY(uint64_t)}

// `operands` holds the operand and the value to compare with. The old value replaces the operand.
LCI_EXPORT void lci_atomic(double address, int code, double operands) {
  uint64_t *values = lci_pointer(operands);
  values[0] = (code & NARROW ? apply_32 : apply_64)(address, code, values);
}
