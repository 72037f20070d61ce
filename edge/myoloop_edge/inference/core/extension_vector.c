/* The same module again, compiled for AVX2 or for 32-bit NEON, which not every processor has. */
#define MODULE_NAME "_core_vector"
#define MODULE_INIT PyInit__core_vector

#include "extension.c"
