/* Taking buffers from Python, each checked for its type, layout, length and writability.
 *
 * After a failure the exception is set and every later `take` does nothing, so a call takes all its
 * buffers, asks PyErr_Occurred() once, and leaves through `finish`.
 */

#pragma once

#include <Python.h>

#include "common.h"

/* A type of item: its size, and the characters of Python's `struct` module that may stand for it.
 */
typedef struct {
    const char *name;
    Py_ssize_t size;
    const char *formats;
} ItemType;

static const ItemType FLOAT64 = {"float64", 8, "d"};
static const ItemType FLOAT32 = {"float32", 4, "f"};
static const ItemType INT64 = {"int64", 8, "lq"};
static const ItemType INT32 = {"int32", 4, "il"};
static const ItemType INT16 = {"int16", 2, "h"};
static const ItemType INT8 = {"int8", 1, "b"};
static const ItemType UINT64 = {"uint64", 8, "LQ"};
static const ItemType UINT32 = {"uint32", 4, "IL"};
static const ItemType UINT16 = {"uint16", 2, "H"};
static const ItemType UINT8 = {"uint8", 1, "B"};
static const ItemType BOOLEAN = {"bool", 1, "?"};
static const ItemType BYTES = {"bytes", 1, "Bbc"};

/* How a buffer is used: READ or WRITE, with OR_NONE if it may be absent. */
enum {
    READ = 0,
    WRITE = 1,
    OR_NONE = 2
};

/* Enough for the widest columns, their low parts and the other arguments of `summarise`. */
enum {
    MOST_BUFFERS = 160
};

/* The buffers that one call holds. */
typedef struct {
    Py_buffer views[MOST_BUFFERS];
    int count;
} Held;

/* The items in a matrix, or -1, which `take` refuses, if there can be no such matrix. */
static int64_t cells(int64_t rows, int64_t columns) {
    int64_t count;
    if (rows < 0 || columns < 0 || __builtin_mul_overflow(rows, columns, &count)) {
        return -1;
    }
    return count;
}

static int has_type(const Py_buffer *view, ItemType type) {
    const char own_order = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? '<' : '>';
    const char *format = view->format ? view->format : "B";
    if (*format == '@' || *format == '=' || *format == own_order) {
        format++;
    }
    return view->itemsize == type.size && strlen(format) == 1 && strchr(type.formats, *format);
}

/* The memory of `object`, which has at least `count` items; NULL if it is absent or refused. */
static void *take(Held *held, const char *name, PyObject *object, ItemType type, int64_t count,
                  int use) {
    if (PyErr_Occurred() || (object == Py_None && (use & OR_NONE))) {
        return NULL;
    }
    if (!PyObject_CheckBuffer(object)) {
        return PyErr_Format(PyExc_TypeError, "%s must be a buffer", name);
    }
    if (held->count == MOST_BUFFERS) {
        return PyErr_Format(PyExc_ValueError, "%s is one buffer too many", name);
    }
    Py_buffer *view = &held->views[held->count];
    if (PyObject_GetBuffer(object, view, PyBUF_RECORDS_RO) < 0) {
        return NULL;
    }
    held->count++;
    if (!has_type(view, type)) {
        return PyErr_Format(PyExc_ValueError, "%s must hold %s", name, type.name);
    }
    if (!PyBuffer_IsContiguous(view, 'C')) {
        return PyErr_Format(PyExc_ValueError, "%s must be contiguous", name);
    }
    if ((use & WRITE) && view->readonly) {
        return PyErr_Format(PyExc_ValueError, "%s must be writable", name);
    }
    if (count < 0) {
        return PyErr_Format(PyExc_ValueError, "%s is given an impossible size", name);
    }
    if (view->len / type.size < count) {
        return PyErr_Format(PyExc_ValueError, "%s must have at least %lld items", name,
                            (long long)count);
    }
    return view->buf;
}

/* The length in bytes of the buffer that was just taken. */
static size_t last_length(const Held *held) {
    return PyErr_Occurred() ? 0 : (size_t)held->views[held->count - 1].len;
}

/* Release the buffers. Returns `result`, or NULL if there is an exception or `status` makes one. */
static PyObject *finish(Held *held, Status status, PyObject *result) {
    while (held->count) {
        PyBuffer_Release(&held->views[--held->count]);
    }
    if (status == OUT_OF_MEMORY) {
        PyErr_NoMemory();
    }
    if (status == BAD_INDEX) {
        PyErr_SetString(PyExc_ValueError, "an index is out of range");
    }
    if (!PyErr_Occurred()) {
        return result;
    }
    Py_XDECREF(result);
    return NULL;
}

/* The same where an argument was refused, and the exception is set. */
static PyObject *refuse(Held *held) {
    return finish(held, DONE, NULL);
}
