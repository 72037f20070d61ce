/* Stands in for MicroPython around the native module's code, under qemu-user and with no C library.
 *
 * Its input is the code, a model's image and a host's frames, each after its length. An object is
 * a number, a pointer to a `buffer`, or a pointer to a C function. */
#include "runtime.h"

enum { STATE_BYTES = 1, START = 2, RECEIVE = 5, TICK = 7 }; /* as in native.py */

#ifdef __riscv
enum { READ = 63, WRITE = 64, EXIT = 93, MPROTECT = 226, THUMB = 0 };
#define REGISTER(arm, riscv) __asm__(riscv)
#define TRAP "ecall"
#else
enum { READ = 3, WRITE = 4, EXIT = 1, MPROTECT = 125, THUMB = 1 };
#define REGISTER(arm, riscv) __asm__(arm)
#define TRAP "svc 0"
#endif

static intptr_t system_call(intptr_t number, intptr_t file, void *bytes, size_t count) {
    register intptr_t first REGISTER("r0", "a0") = file, which REGISTER("r7", "a7") = number;
    register void *second REGISTER("r1", "a1") = bytes;
    register size_t third REGISTER("r2", "a2") = count;
    __asm__ volatile(TRAP : "+r"(first) : "r"(which), "r"(second), "r"(third) : "memory");
    return first;
}

static uint64_t heap[1 << 18] __attribute__((aligned(4096))), *unused = heap;
static const function *functions[16];
static const uint16_t names[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
static void *runtime[FUNCTION_TYPE + 1];

static void *allocate(void *old, size_t count) {
    void *start = unused;
    unused += count / 8 + 1;
    return start;
}

static void read_all(void *into, size_t count) {
    for (size_t done = 0; done < count;) done += system_call(READ, 0, into + done, count - done);
}

static buffer read_part(void) {
    buffer part;
    read_all(&part.count, sizeof part.count);
    read_all(part.bytes = allocate(NULL, part.count), part.count);
    return part;
}

static object same(object value) { return value; }
static object yes(void) { return (object)1; }
static void store(size_t name, const function *made) { functions[name] = made; }
static void expose(buffer *from, buffer *to) { to->bytes = from->bytes, to->count = from->count; }
static void send(buffer *piece) { system_call(WRITE, 1, piece->bytes, piece->count); }

static object call_with_first(object (*callable)(object), size_t count, const object *arguments) {
    return callable(count ? arguments[0] : NULL);
}

static object view(size_t count, void *bytes) {
    static buffer latest;
    latest.bytes = bytes, latest.count = count;
    return &latest;
}

static object run(int name, object *arguments) { return functions[name]->call(0, arguments); }

void _start(void) {
    system_call(MPROTECT, (intptr_t)heap, (void *)sizeof heap, 7); /* so that code can run there */
    buffer code = read_part(), image = read_part(), frames = read_part(), state;
    runtime[TO_NUMBER] = runtime[FROM_NUMBER] = same, runtime[STORE_GLOBAL] = store;
    runtime[CALL] = call_with_first, runtime[REALLOCATE] = allocate;
    runtime[VIEW_BYTES] = view, runtime[GET_BUFFER] = expose;
    loader_tables *last_words = (loader_tables *)(code.bytes + code.count) - 1;
    last_words->runtime = runtime, last_words->names = names;
    ((object(*)(void))(code.bytes + THUMB))();

    state.count = (size_t)run(STATE_BYTES, (object[]){&image});
    state.bytes = allocate(NULL, state.count);
    const object status = run(START, (object[]){&state, &image, yes, send, yes, yes, yes});
    if (!status) {
        run(RECEIVE, (object[]){&state, 0, &frames, (object)frames.count});
        run(TICK, (object[]){&state, 0});
    }
    system_call(EXIT, (intptr_t)status, NULL, 0);
}
