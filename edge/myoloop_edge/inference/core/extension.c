/* The core as a CPython module: myoloop_edge.inference.core._core, unless it is given another name. */
#ifndef MODULE_NAME
#define MODULE_NAME "_core"
#define MODULE_INIT PyInit__core
#endif

#define PY_SSIZE_T_CLEAN
#include <Python.h>

/* One translation unit, so that the whole hop can be inlined and vectorised. */
#include "c/brief.c"
#include "c/decisions.c"
#include "c/envelope.c"
#include "c/factors.c"
#include "c/filtering.c"
#include "c/fixed.c"
#include "c/gate.c"
#include "c/graph.c"
#include "c/health.c"
#include "c/image.c"
#include "c/kernels.c"
#include "c/kernels_avx2.c"
#include "c/kernels_dsp.c"
#include "c/kernels_neon.c"
#include "c/moments.c"
#include "c/parts.c"
#include "c/raw.c"
#include "c/spectrogram.c"
#include "c/stand_in.c"
#include "c/stream.c"
#include "c/tracker.c"
#include "c/tracking_atlas.c"
#include "c/tracking_drift.c"
#include "c/tracking_placement.c"
#include "c/tracking_polarity.c"
#include "c/tracking_postures.c"
#include "c/tsd.c"
#include "c/wake.c"
#include "c/wearer.c"

#if defined(__arm__) && defined(__linux__)
#include <sys/auxv.h>
#endif

/* Whether this processor can run extension_vector.c, as setup.py compiles it. */
static int has_vectors(void) {
#if defined(__x86_64__) && defined(__GNUC__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
#elif defined(__arm__) && defined(__linux__)
    return (getauxval(AT_HWCAP) & HWCAP_ARM_NEON) != 0;
#else
    return 0;
#endif
}

typedef struct {
    PyObject_HEAD
    PyObject *image;
    PyTypeObject *outcome_type;
    void *memory;
    myoloop_model model;
    myoloop_stream stream;
} Stream;

static void stream_free(Stream *self) {
    Py_XDECREF(self->image);
    Py_XDECREF(self->outcome_type);
    PyMem_Free(self->memory);
    Py_TYPE(self)->tp_free((PyObject *)self);
}

static PyObject *stream_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    PyObject *image, *outcome_type;
    (void)keywords;
    if (!PyArg_ParseTuple(args, "SO!", &image, &PyType_Type, &outcome_type)) return NULL;
    if (!PyType_IsSubtype((PyTypeObject *)outcome_type, &PyTuple_Type)) {
        return PyErr_Format(PyExc_TypeError, "outcomes must be named tuples");
    }
    Stream *self = (Stream *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->image = Py_NewRef(image);
    self->outcome_type = (PyTypeObject *)Py_NewRef(outcome_type);
    myoloop_status status =
        myoloop_load(&self->model, PyBytes_AS_STRING(image), (size_t)PyBytes_GET_SIZE(image));
    if (status == MYOLOOP_OK) {
        self->memory = PyMem_Malloc(self->model.memory_bytes);
        if (!self->memory) {
            Py_DECREF(self);
            return PyErr_NoMemory();
        }
        status = myoloop_init(&self->stream, &self->model, self->memory, self->model.memory_bytes);
    }
    if (status == MYOLOOP_OK) return (PyObject *)self;
    Py_DECREF(self);
    return PyErr_Format(PyExc_ValueError, "status %d", (int)status);
}

/* A set of channels as one integer, in which channel n is bit n. */
static PyObject *channels_as_integer(const uint8_t *bits, size_t bytes) {
    while (bytes && !bits[bytes - 1]) bytes--;
    if (!bytes) return PyLong_FromLong(0);
    return PyObject_CallMethod((PyObject *)&PyLong_Type, "from_bytes", "y#s", (const char *)bits,
                               (Py_ssize_t)bytes, "little");
}

/* A decisions.Outcome, filled in here because its constructor would slow every window. */
static PyObject *make_outcome(const Stream *self) {
    const myoloop_decision *d = &self->stream.decision;
    const long numbers[] = {d->gesture, d->intensity_q15, d->top_gesture, d->confidence_q15,
                            d->fault,   d->fault_channel, d->withheld,    d->awake,
                            d->settled, d->turn_degrees};
    const Py_ssize_t count = sizeof numbers / sizeof *numbers;
    PyObject *outcome = self->outcome_type->tp_alloc(self->outcome_type, count + 1);
    for (Py_ssize_t n = 0; outcome && n <= count; n++) {
        PyObject *value = n < count ? PyLong_FromLong(numbers[n])
                                    : channels_as_integer(d->channels_out, sizeof d->channels_out);
        PyTuple_SET_ITEM(outcome, n, value);
        if (!value) Py_CLEAR(outcome);
    }
    return outcome;
}

static PyObject *describe_window(const Stream *self, int detailed) {
    const myoloop_stream *stream = &self->stream;
    if (!detailed) return make_outcome(self);
    return Py_BuildValue("(Ny#y#Kk)", make_outcome(self), (const char *)stream->features_q16,
                         (Py_ssize_t)(self->model.features * sizeof(int32_t)),
                         (const char *)stream->logits, (Py_ssize_t)self->model.gestures,
                         (unsigned long long)stream->level_q6,
                         (unsigned long)myoloop_tracker_crc32(stream));
}

static PyObject *run(Stream *self, PyObject *samples, int detailed) {
    const size_t channels = self->model.channels;
    Py_buffer buffer;
    if (PyObject_GetBuffer(samples, &buffer, PyBUF_SIMPLE)) return NULL;
    size_t left = (size_t)buffer.len / (channels * sizeof(int16_t));
    PyObject *windows = NULL;
    if (left * channels * sizeof(int16_t) != (size_t)buffer.len || (uintptr_t)buffer.buf & 1) {
        PyErr_SetString(PyExc_ValueError, "not whole, aligned int16 samples");
    } else {
        windows = PyList_New(0);
    }
    for (const int16_t *next = buffer.buf; windows && left;) {
        size_t taken = myoloop_push(&self->stream, next, left);
        next += taken * channels, left -= taken;
        if (!self->stream.decided) continue;
        PyObject *window = describe_window(self, detailed);
        if (!window || PyList_Append(windows, window) || PyErr_CheckSignals()) Py_CLEAR(windows);
        Py_XDECREF(window);
    }
    PyBuffer_Release(&buffer);
    return windows;
}

static PyObject *stream_push(Stream *self, PyObject *samples) { return run(self, samples, 0); }

static PyObject *stream_trace(Stream *self, PyObject *samples) { return run(self, samples, 1); }

static PyObject *stream_reset(Stream *self, PyObject *Py_UNUSED(ignored)) {
    myoloop_reset(&self->stream);
    Py_RETURN_NONE;
}

static PyObject *stream_forget(Stream *self, PyObject *Py_UNUSED(ignored)) {
    forget(&self->stream);
    Py_RETURN_NONE;
}

static PyObject *stream_learnt(Stream *self, PyObject *Py_UNUSED(ignored)) {
    const size_t bytes = self->model.parts[ML_TRACKER].state_bytes;
    return PyBytes_FromStringAndSize(ml_state(&self->stream, ML_TRACKER), (Py_ssize_t)bytes);
}

/* The core trusts its own state, so this is only for what the specification has worked out. */
static PyObject *stream_recall(Stream *self, PyObject *learnt) {
    const size_t bytes = self->model.parts[ML_TRACKER].state_bytes;
    if (!PyBytes_Check(learnt) || (size_t)PyBytes_GET_SIZE(learnt) != bytes) {
        return PyErr_Format(PyExc_ValueError, "not the state of this model's tracker");
    }
    memcpy(ml_state(&self->stream, ML_TRACKER), PyBytes_AS_STRING(learnt), bytes);
    Py_RETURN_NONE;
}

static PyObject *stream_self_test(Stream *self, PyObject *Py_UNUSED(ignored)) {
    return PyBool_FromLong(myoloop_self_test(&self->stream) == MYOLOOP_OK);
}

static PyObject *stream_memory_bytes(Stream *self, PyObject *Py_UNUSED(ignored)) {
    return PyLong_FromSize_t(self->model.memory_bytes);
}

static PyMethodDef stream_methods[] = {
    {"push", (PyCFunction)stream_push, METH_O, NULL},
    {"trace", (PyCFunction)stream_trace, METH_O, NULL},
    {"reset", (PyCFunction)stream_reset, METH_NOARGS, NULL},
    {"forget", (PyCFunction)stream_forget, METH_NOARGS, NULL},
    {"learnt", (PyCFunction)stream_learnt, METH_NOARGS, NULL},
    {"recall", (PyCFunction)stream_recall, METH_O, NULL},
    {"self_test", (PyCFunction)stream_self_test, METH_NOARGS, NULL},
    {"memory_bytes", (PyCFunction)stream_memory_bytes, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyTypeObject stream_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "myoloop_edge.inference.core." MODULE_NAME ".Stream",
    .tp_basicsize = sizeof(Stream),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = stream_new,
    .tp_dealloc = (destructor)stream_free,
    .tp_methods = stream_methods,
};

static struct PyModuleDef core_module = {PyModuleDef_HEAD_INIT, .m_name = MODULE_NAME, .m_size = -1};

PyMODINIT_FUNC MODULE_INIT(void) {
    PyObject *module = PyModule_Create(&core_module);
    if (module && (PyModule_AddType(module, &stream_type) ||
                   PyModule_AddIntConstant(module, "HAS_VECTORS", has_vectors()))) {
        Py_CLEAR(module);
    }
    return module;
}
