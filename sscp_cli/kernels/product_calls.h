/* The call that product.py makes. It follows moments_calls.h, which compiles its loops. */

static PyObject *centred_times(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long rows, outputs;
    PyObject *columns, *center, *matrix, *plus, *out;
    if (!PyArg_ParseTuple(arguments, "LLO!OOOO", &rows, &outputs, &PyList_Type, &columns, &center,
                          &matrix, &plus, &out)) {
        return NULL;
    }
    Linear f = {.rows = rows, .width = PyList_Size(columns), .outputs = outputs};
    if (f.width > MOST_LINEAR_INPUTS) {
        return PyErr_Format(PyExc_ValueError, "there are too many columns");
    }
    Held held = {.count = 0};
    for (int64_t j = 0; j < f.width; j++) {
        f.columns[j] = take(&held, "columns", PyList_GetItem(columns, j), FLOAT64, rows, READ);
    }
    f.center = take(&held, "center", center, FLOAT64, f.width, READ);
    f.matrix = take(&held, "matrix", matrix, FLOAT64, cells(f.width, outputs), READ);
    f.plus = take(&held, "plus", plus, FLOAT64, outputs, READ);
    f.out = take(&held, "out", out, FLOAT64, cells(outputs, rows), WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    CHOSEN(apply_linear)(&f);
    PyEval_RestoreThread(thread);
    return finish(&held, DONE, Py_NewRef(Py_None));
}
