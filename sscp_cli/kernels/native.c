/* The compiled loops as a Python module. Each call takes buffers that Python has made, checks them
 * (buffers.h), and runs without the GIL unless it is brief. Every decision and every message for
 * the user is left to Python. Only Python's limited API is used, so that one
 * build serves 3.11 and later. */

#include <pyconfig.h>
#ifndef Py_GIL_DISABLED /* a free-threaded Python has no stable ABI */
#define Py_LIMITED_API 0x030B0000
#endif
/* PY_SSIZE_T_CLEAN is left out, so that a format with # fails in every build for 3.11, and not
 * only in one made with the headers of 3.13, which ignore it. */
#include <Python.h>

#include "instruction_sets.h"
#include "levels_calls.h"
#include "moments_calls.h"
#include "product_calls.h"
#include "parse_calls.h"
#include "quartic_calls.h"
#include "scan_calls.h"

static PyObject *limit_level(PyObject *Py_UNUSED(self), PyObject *most) {
    long wanted = PyLong_AsLong(most);
    if (PyErr_Occurred()) {
        return NULL;
    }
    if (wanted < BASELINE) {
        return PyErr_Format(PyExc_ValueError, "there is no instruction set %ld", wanted);
    }
    in_use = (InstructionSet)smaller(wanted, best_instruction_set());
    return PyLong_FromLong(in_use);
}

static PyMethodDef methods[] = {
    {"summarise", summarise, METH_VARARGS, "Fill a stack of zeros; the rows used, or None."},
    {"add", add, METH_VARARGS, "Add the second stack into the first."},
    {"quartics", quartics, METH_VARARGS, "Add the crossproducts of pairs of coordinates."},
    {"centred_times", centred_times, METH_VARARGS, "Fill in linear functions of centred rows."},
    {"hash_rows", hash_rows, METH_VARARGS, "Add a hash of each value to its row's."},
    {"distinct_values", distinct_values, METH_VARARGS, "Number the values; how many differ."},
    {"level_sums", level_sums, METH_VARARGS, "Add each row to the sums of its level."},
    {"add_levels", add_levels, METH_VARARGS, "Add each row of sums to the total at its place."},
    {"subtract_levels", subtract_levels, METH_VARARGS, "Take its level's values from each row."},
    {"sort_pairs", sort_pairs, METH_VARARGS, "Count or place pairs by their first level."},
    {"add_pairs", add_pairs, METH_VARARGS, "Add up equal sorted pairs; how many are left."},
    {"sparse_product", sparse_product, METH_VARARGS, "Add a sparse matrix times a dense one."},
    {"parse", parse, METH_VARARGS, "The rows and levels of some text, or None if unsure."},
    {"scan_lines", scan_lines, METH_VARARGS, "Where the last record ends, and the lines before."},
    {"add_entries", add_entries, METH_VARARGS, "Fill entries with sums of two stacks' entries."},
    {"running_sums", running_sums, METH_VARARGS, "Fill runs of entries with cumulative sums."},
    {"holds_word", holds_word, METH_VARARGS, "Whether any of four words is at a multiple of 4."},
    {"unfilled", unfilled, METH_O, "A bytearray that is not set to zeros."},
    {"limit_level", limit_level, METH_O, "Use the best instruction set up to this; returns it."},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) {
    return PyModule_Create(&module);
}
