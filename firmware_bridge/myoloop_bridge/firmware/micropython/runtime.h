/* The little that the module uses of MicroPython's binary interface, version 6.3.
 *
 * It is included before every source, so that all addresses are relative to the code. */
#ifndef MYOLOOP_RUNTIME_H
#define MYOLOOP_RUNTIME_H

#pragma GCC visibility push(hidden)

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef void *object;

/* Places in the table that MicroPython hands to a native module. */
enum {
    NONE = 0,
    TO_NUMBER = 3,
    FROM_NUMBER = 4,
    STORE_GLOBAL = 13,
    CALL = 27,
    REALLOCATE = 52,
    VIEW_BYTES = 59,
    GET_BUFFER = 65,
    GET_STREAM = 66,
    FUNCTION_TYPE = 81
};

enum { AS_SIGNED = 2, AS_UNSIGNED = 3 };
enum { READABLE = 1, WRITABLE = 2, OR_RAISE = 4 };

typedef struct {
    void *bytes;
    size_t count;
    int type;
} buffer;

typedef struct {
    const void *type;
    uint32_t arity; /* fewest arguments << 17 | most << 1 */
    object (*call)(size_t count, const object *arguments);
} function;

enum { STREAM_READS = 1, STREAM_CONTROLS = 4, POLL = 3, POLL_READABLE = 1 };

/* Its functions return all ones for an error. */
typedef struct {
    uintptr_t (*read)(object stream, void *into, uintptr_t count, int *error);
    const void *write;
    uintptr_t (*control)(object stream, uintptr_t request, uintptr_t argument, int *error);
} stream_methods;

/* module.ld puts these last, where the loader fills them in. */
typedef struct {
    void *const *runtime;
    const uint16_t *names;
} loader_tables;

extern const volatile loader_tables tables;

#define RUNTIME(place, result, ...) ((result(*)(__VA_ARGS__))tables.runtime[place])

static inline uint32_t to_number(object value) {
    return (uint32_t)RUNTIME(TO_NUMBER, uintptr_t, object, uintptr_t)(value, AS_UNSIGNED);
}

static inline object from_number(intptr_t value) {
    return RUNTIME(FROM_NUMBER, object, intptr_t, uintptr_t)(value, AS_SIGNED);
}

static inline object call(object callable, size_t count, const object *arguments) {
    return RUNTIME(CALL, object, object, size_t, const object *)(callable, count, arguments);
}

static inline object view_bytes(const void *bytes, size_t count) {
    return RUNTIME(VIEW_BYTES, object, size_t, const void *)(count, bytes);
}

static inline buffer get_buffer(object value, uintptr_t access) {
    buffer found;
    RUNTIME(GET_BUFFER, bool, object, buffer *, uintptr_t)(value, &found, access | OR_RAISE);
    return found;
}

static inline const stream_methods *get_stream(object value) {
    return RUNTIME(GET_STREAM, const stream_methods *, object, int)(
        value, STREAM_READS | STREAM_CONTROLS);
}

/* Binds the module's next name to a function of so many arguments. */
static inline void define(size_t *name, uint32_t arguments,
                          object (*body)(size_t, const object *)) {
    function *made = RUNTIME(REALLOCATE, void *, void *, size_t, bool)(NULL, sizeof *made, false);
    if (!made) return; /* Out of memory: the firmware will not find the name, and will not start. */
    made->type = tables.runtime[FUNCTION_TYPE];
    made->arity = arguments << 17 | arguments << 1;
    made->call = body;
    RUNTIME(STORE_GLOBAL, void, size_t, object)(tables.names[++*name], made);
}

#endif
