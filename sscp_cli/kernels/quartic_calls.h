/* The call that core/quartics.py makes. It follows moments_calls.h, which compiles its loops. */

static PyObject *quartics(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long groups, size, rows;
    PyObject *coordinates, *sums;
    if (!PyArg_ParseTuple(arguments, "LLLOO", &groups, &size, &rows, &coordinates, &sums)) {
        return NULL;
    }
    if (!is_below(size, SHRT_MAX)) {
        return PyErr_Format(PyExc_ValueError, "size is an impossible size");
    }
    Held held = {.count = 0};
    int64_t pairs = size * (size + 1) / 2;
    Quartics q = {.size = size, .rows = rows, .stride = pairs + LANES};
    int64_t values = cells(size, rows), results = (pairs + 1) * q.stride;
    q.coordinates = take(&held, "coordinates", coordinates, FLOAT64, cells(groups, values), READ);
    q.sums = take(&held, "sums", sums, FLOAT64, cells(groups, results), WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    q.tile = calloc((size_t)(q.stride + size + LANES), TILE_ROWS * sizeof(double));
    if (!q.tile) {
        return finish(&held, OUT_OF_MEMORY, NULL);
    }
    q.by_row = q.tile + TILE_ROWS * q.stride;
    PyThreadState *thread = PyEval_SaveThread();
    for (; groups--; q.coordinates += values, q.sums += results) {
        CHOSEN(sum_quartics)(&q);
    }
    PyEval_RestoreThread(thread);
    free(q.tile);
    return finish(&held, DONE, Py_NewRef(Py_None));
}
