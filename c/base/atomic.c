// Atomic operations. Their codes are those of `Atomic` in src/core/base/wire.ts.
#include "base.h"
#include <string.h>

enum { ADD, AND, OR, XOR, SWAP, COMPARE_SWAP, MIN, MAX, OPERATION = 7 };
enum { NARROW = 8, SIGNED = 16, FLOAT = 32 };

// What has no instruction is a loop of compare-and-swap. As in Math.min and Math.max, NaN wins and
// -0 is below 0.
#define DEFINE(bits, real)                                                                         \
  static uint##bits##_t combine_##bits(int code, uint##bits##_t old, uint##bits##_t operand) {     \
    typedef union {                                                                                \
      uint##bits##_t natural;                                                                      \
      int##bits##_t integer;                                                                       \
      real number;                                                                                 \
    } value;                                                                                       \
    value a = {old}, b = {operand};                                                                \
    int is_below = code & SIGNED ? a.integer < b.integer : old < operand;                          \
    if (code & FLOAT) {                                                                            \
      if ((code & OPERATION) == ADD || a.number != a.number || b.number != b.number)               \
        return (value){.number = a.number + b.number}.natural;                                     \
      is_below = a.number < b.number || (a.number == b.number && a.integer < 0);                   \
    }                                                                                              \
    return is_below == ((code & OPERATION) == MIN) ? old : operand;                                \
  }                                                                                                \
  static uint64_t apply_##bits(void *address, int code, uint64_t operand, uint64_t compare) {      \
    uint##bits##_t *cell = address, old = compare;                                                 \
    switch (code & OPERATION) {                                                                    \
    case AND:                                                                                      \
      return __atomic_fetch_and(cell, operand, __ATOMIC_SEQ_CST);                                  \
    case OR:                                                                                       \
      return __atomic_fetch_or(cell, operand, __ATOMIC_SEQ_CST);                                   \
    case XOR:                                                                                      \
      return __atomic_fetch_xor(cell, operand, __ATOMIC_SEQ_CST);                                  \
    case SWAP:                                                                                     \
      return __atomic_exchange_n(cell, operand, __ATOMIC_SEQ_CST);                                 \
    case COMPARE_SWAP:                                                                             \
      __atomic_compare_exchange_n(cell, &old, operand, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);     \
      return old;                                                                                  \
    }                                                                                              \
    if ((code & (OPERATION | FLOAT)) == ADD)                                                       \
      return __atomic_fetch_add(cell, operand, __ATOMIC_SEQ_CST);                                  \
    old = __atomic_load_n(cell, __ATOMIC_RELAXED);                                                 \
    while (!__atomic_compare_exchange_n(cell, &old, combine_##bits(code, old, operand), 1,         \
                                        __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))                       \
      ;                                                                                            \
    return old;                                                                                    \
  }

DEFINE(32, float)
DEFINE(64, double)

// `operands` holds the operand and the value to compare with. The old value replaces the operand.
LCI_EXPORT void lci_atomic(double address, int code, double operands) {
  uint64_t *values = lci_pointer(operands);
  values[0] =
      (code & NARROW ? apply_32 : apply_64)(lci_pointer(address), code, values[0], values[1]);
}

// One atomic for each element of `size` bytes. The operands need not be aligned.
LCI_EXPORT void lci_accumulate(double address, int code, double operands, double size) {
  char *cells = lci_pointer(address), *from = lci_pointer(operands);
  int width = code & NARROW ? 4 : 8;
  for (int64_t at = 0; at + width <= (int64_t)size; at += width) {
    uint64_t operand = 0;
    memcpy(&operand, from + at, width);
    (code & NARROW ? apply_32 : apply_64)(cells + at, code, operand, 0);
  }
}
