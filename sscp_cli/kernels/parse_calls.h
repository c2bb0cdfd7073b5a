/* The calls that text.py and words.py make. */

#include "buffers.h"
#include "instruction_sets.h"
#include "parse.h"
#ifdef __x86_64__
#include "parse_blocks.h"
#endif

enum {
    QUICK_SCAN_BYTES =
        65536,             /* a scan of up to this many is done sooner than the GIL is won back */
    NEAR_END_BYTES = 4096, /* where the last line end is looked for first */
    SOUGHT_WORDS = 4,
};

/* A list of one column's distinct cells, as bytes. */
static PyObject *listed_texts(const Levels *levels) {
    PyObject *list = PyList_New((Py_ssize_t)levels->count);
    for (size_t i = 0; list && i < levels->count; i++) {
        Text text = levels->texts[i];
        PyObject *cell = PyBytes_FromStringAndSize((const char *)text.start, (Py_ssize_t)text.size);
        if (!cell || PyList_SetItem(list, (Py_ssize_t)i, cell) < 0) {
            Py_CLEAR(list);
        }
    }
    return list;
}

static PyObject *listed_levels(const Levels *levels, size_t count) {
    PyObject *list = PyList_New((Py_ssize_t)count);
    for (size_t j = 0; list && j < count; j++) {
        PyObject *texts = listed_texts(&levels[j]);
        if (!texts || PyList_SetItem(list, (Py_ssize_t)j, texts) < 0) {
            Py_CLEAR(list);
        }
    }
    return list;
}

static void free_levels(Levels *levels, size_t count) {
    for (size_t j = 0; j < count; j++) {
        free(levels[j].texts);
        free(levels[j].slots);
    }
    free(levels);
}

static int64_t count_role(const Parser *parser, byte role) {
    int64_t count = 0;
    for (size_t field = 0; field < parser->fields; field++) {
        count += parser->roles[field] == role;
    }
    return count;
}

/* The contents of a bytes object, which last as long as it does. */
static Text text_of(PyObject *bytes) {
    return (Text){(const byte *)PyBytes_AsString(bytes), (size_t)PyBytes_Size(bytes)};
}

/* A parser for the layout that `CompiledParser` in text.py gives, with nowhere to write yet. */
static Parser take_layout(Held *held, PyObject *given) {
    Parser parser = {0};
    PyObject *roles, *missing, *fives;
    if (PyErr_Occurred() || !PyArg_ParseTuple(given, "bbbSSO", &parser.delimiter, &parser.quote,
                                              &parser.decimal, &roles, &missing, &fives)) {
        return parser;
    }
    Text fields = text_of(roles);
    if (!fields.size) {
        PyErr_SetString(PyExc_ValueError, "a layout must have a field");
    }
    parser.roles = fields.start;
    parser.fields = fields.size;
    parser.missing = text_of(missing);
    parser.fives = take(held, "fives", fives, UINT64, 2 * (MOST_POWER - LEAST_POWER + 1), READ);
    return parser;
}

static PyObject *parse(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *data, *layout, *numbers, *codes;
    Py_ssize_t capacity;
    if (!PyArg_ParseTuple(arguments, "OOnOO", &data, &layout, &capacity, &numbers, &codes)) {
        return NULL;
    }
    Held held = {.count = 0};
    const byte *start = take(&held, "data", data, BYTES, 1, READ);
    size_t size = last_length(&held);
    Parser parser = take_layout(&held, layout);
    int64_t labels = count_role(&parser, LABEL);
    parser.capacity = (size_t)capacity;
    parser.numbers = take(&held, "numbers", numbers, FLOAT64,
                          cells(count_role(&parser, NUMBER), capacity), WRITE);
    parser.codes = take(&held, "codes", codes, INT32, cells(labels, capacity), WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    parser.levels = calloc((size_t)labels + 1, sizeof(Levels));
    if (!parser.levels) {
        return finish(&held, OUT_OF_MEMORY, NULL);
    }
    PyThreadState *thread = PyEval_SaveThread();
    ptrdiff_t rows =
        start[size - 1] == '\n' ? CHOSEN(parse_text)(&parser, start, start + size) : UNSURE;
    PyEval_RestoreThread(thread);
    PyObject *result;
    if (rows < 0) {
        result = Py_NewRef(Py_None);
    } else {
        result =
            Py_BuildValue("nN", (Py_ssize_t)rows, listed_levels(parser.levels, (size_t)labels));
    }
    free_levels(parser.levels, (size_t)labels);
    return finish(&held, rows == NO_MEMORY ? OUT_OF_MEMORY : DONE, result);
}

static PyObject *scan_lines(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *data;
    Py_ssize_t size;
    byte delimiter, quote, eol;
    if (!PyArg_ParseTuple(arguments, "Onbbb", &data, &size, &delimiter, &quote, &eol)) {
        return NULL;
    }
    Held held = {.count = 0};
    const byte *start = take(&held, "data", data, BYTES, size, READ);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = size <= QUICK_SCAN_BYTES ? NULL : PyEval_SaveThread();
    size_t boundary = last_boundary(start, (size_t)size, NEAR_END_BYTES, delimiter, quote, eol);
    size_t lines = count_byte(start, boundary, eol);
    if (thread) {
        PyEval_RestoreThread(thread);
    }
    return finish(&held, DONE, Py_BuildValue("nn", (Py_ssize_t)boundary, (Py_ssize_t)lines));
}

/* All ones if the words are equal, which is what a vector comparison gives. */
static inline uint32_t match(uint32_t a, uint32_t b) {
    return -(uint32_t)(a == b);
}

static PyObject *holds_word(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *data, *words_given;
    if (!PyArg_ParseTuple(arguments, "OO", &data, &words_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    uint32_t words[SOUGHT_WORDS];
    const byte *start = take(&held, "data", data, BYTES, 0, READ);
    size_t count = last_length(&held) / sizeof(uint32_t);
    const byte *sought = take(&held, "words", words_given, BYTES, sizeof words, READ);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    memcpy(words, sought, sizeof words);
    uint32_t found = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t word;
        memcpy(&word, start + i * sizeof word, sizeof word);
        found |= match(word, words[0]) | match(word, words[1]);
        found |= match(word, words[2]) | match(word, words[3]);
    }
    return finish(&held, DONE, PyBool_FromLong(found != 0));
}

static PyObject *unfilled(PyObject *Py_UNUSED(self), PyObject *size) {
    Py_ssize_t count = PyLong_AsSsize_t(size);
    return PyErr_Occurred() ? NULL : PyByteArray_FromStringAndSize(NULL, count);
}
