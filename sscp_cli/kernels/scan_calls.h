/* The calls that core/scan.py makes. It follows moments_calls.h, which compiles their loops. */

/* Whether each is an entry of the stack, or -1. The stack must have one. */
static int are_entries(const int64_t *entries, int64_t count, const Stack *stack) {
    int are_all = stack->groups > 0;
    for (int64_t k = 0; k < count; k++) {
        are_all &= (entries[k] >= -1) & (entries[k] < stack->groups);
    }
    return are_all;
}

/* Memory for the vectors of `load_lanes`: five for each variable, and two for each pair. */
static void *room_for_lanes(int64_t width) {
    return calloc((size_t)(width + 6) * (size_t)width + 1, LANES * sizeof(double));
}

static PyObject *add_entries(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *out_given, *a_given, *left_given, *b_given, *right_given;
    if (!PyArg_ParseTuple(arguments, "OOOOO", &out_given, &a_given, &left_given, &b_given,
                          &right_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    Stack out = take_stack(&held, out_given, WRITE);
    Stack a = take_stack(&held, a_given, READ);
    Stack b = take_stack(&held, b_given, READ);
    const int64_t *left = take(&held, "left", left_given, INT64, out.groups, READ);
    const int64_t *right = take(&held, "right", right_given, INT64, out.groups, READ);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    if (a.width != out.width || b.width != out.width || !are_entries(left, out.groups, &a) ||
        !are_entries(right, out.groups, &b)) {
        return finish(&held, BAD_INDEX, NULL);
    }
    void *room = room_for_lanes(out.width);
    if (!room) {
        return finish(&held, OUT_OF_MEMORY, NULL);
    }
    PyThreadState *thread = PyEval_SaveThread();
    CHOSEN(add_entries)(&out, &a, left, &b, right, room);
    PyEval_RestoreThread(thread);
    free(room);
    return finish(&held, DONE, Py_NewRef(Py_None));
}

static PyObject *running_sums(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long runs;
    PyObject *out_given, *stack_given, *entries_given, *starts_given, *lengths_given;
    if (!PyArg_ParseTuple(arguments, "OOOLOO", &out_given, &stack_given, &entries_given, &runs,
                          &starts_given, &lengths_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    Stack out = take_stack(&held, out_given, WRITE);
    Stack stack = take_stack(&held, stack_given, READ);
    const int64_t *entries = take(&held, "entries", entries_given, INT64, out.groups, READ);
    const int64_t *starts = take(&held, "starts", starts_given, INT64, runs, READ);
    const int64_t *lengths = take(&held, "lengths", lengths_given, INT64, runs, READ);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    int fits = stack.width == out.width && stack.groups > 0 &&
               are_below(entries, out.groups, stack.groups);
    for (int64_t k = 0; fits && k < runs; k++) {
        fits = is_below(starts[k], out.groups) && is_below(lengths[k], out.groups - starts[k] + 1);
    }
    if (!fits) {
        return finish(&held, BAD_INDEX, NULL);
    }
    void *room = room_for_lanes(out.width);
    if (!room) {
        return finish(&held, OUT_OF_MEMORY, NULL);
    }
    PyThreadState *thread = PyEval_SaveThread();
    CHOSEN(running_sums)(&out, &stack, entries, runs, starts, lengths, room);
    PyEval_RestoreThread(thread);
    free(room);
    return finish(&held, DONE, Py_NewRef(Py_None));
}
