# The door of every kernel: typed views of arrays, with their lengths checked.
#
# Cython's own way to a view takes several times as long as a small kernel, so these borrow the array's memory
# where its layout is right. A view does not keep the array alive: take it of a name or an attribute, never of a
# temporary. Only a borrowed view can be written through, and every array from `empty` or `zeros` gives one.

cimport numpy as cnp
from libc.string cimport memcpy, memset
from libc.math cimport INFINITY, NAN, exp2, fabs, isfinite, isnan, log, log1p, log2, nextafter, rint, sqrt

ctypedef Py_ssize_t Size
ctypedef double[::1] Doubles
ctypedef Py_ssize_t[::1] Indices  # NumPy's
ctypedef int[::1] Places  # of the entries of a sparse matrix
ctypedef unsigned char[::1] Flags

cdef extern from *:
    """
    #define rcmtr_borrow(view, array, size) \
        ((view).data = PyArray_BYTES(array), (view).strides[0] = size, \
         (view).shape[0] = PyArray_NDIM(array) == 1 ? PyArray_DIM(array, 0) : PyArray_SIZE(array))

    /* Making and freeing an array takes longer than a small kernel does. So each module keeps its last short vectors,
       and hands out again one that nothing else refers to. The GIL guards them. */
    enum { RCMTR_SHORT = 1000, RCMTR_SIZES = 16, RCMTR_KEPT = 8 };
    static PyObject *rcmtr_kept[RCMTR_SIZES][RCMTR_KEPT];
    static unsigned rcmtr_evictions;

    static PyObject *rcmtr_recycled(npy_intp size) {
        PyObject *fresh, **kept = rcmtr_kept[(size_t)size % RCMTR_SIZES], **slot = NULL;
        for (int k = 0; k < RCMTR_KEPT && size <= RCMTR_SHORT; k++) {
            PyArrayObject *array = (PyArrayObject *)kept[k];
            if (array && Py_REFCNT(kept[k]) > 1) continue;
            /* Its last owner may have changed its shape, its type or its flags. */
            if (array && PyArray_NDIM(array) == 1 && PyArray_DIM(array, 0) == size
                && PyArray_TYPE(array) == NPY_DOUBLE && PyArray_ISCARRAY(array)) return Py_NewRef(kept[k]);
            slot = kept + k;
        }
        fresh = PyArray_EMPTY(1, &size, NPY_DOUBLE, 0);
        if (fresh && size <= RCMTR_SHORT) {
            if (!slot) slot = kept + rcmtr_evictions++ % RCMTR_KEPT;
            Py_XSETREF(*slot, Py_NewRef(fresh));
        }
        return fresh;
    }
    """
    const Size SHORT_VECTOR "RCMTR_SHORT"
    object recycled "rcmtr_recycled"(Size size)
    void borrow_doubles "rcmtr_borrow"(Doubles view, cnp.ndarray array, Size item)
    void borrow_indices "rcmtr_borrow"(Indices view, cnp.ndarray array, Size item)
    void borrow_places "rcmtr_borrow"(Places view, cnp.ndarray array, Size item)
    void borrow_flags "rcmtr_borrow"(Flags view, cnp.ndarray array, Size item)
    int PyArray_ImportNumPyAPI() except -1

cdef enum:
    LONG_KERNEL = 50000  # operations; a shorter kernel is over before another thread could use the GIL
    LANES = 16  # numbers that one step of a repeated stage treats together; the compiler must know it to vectorise


cdef inline bint _is_plain(object array, int kind) except -1:
    PyArray_ImportNumPyAPI()
    return cnp.PyArray_CheckExact(array) and cnp.PyArray_TYPE(array) == kind and cnp.PyArray_ISCARRAY_RO(array)

cdef inline bint is_plain_vector(object array, Size size) except -1:
    return _is_plain(array, cnp.NPY_DOUBLE) and cnp.PyArray_NDIM(array) == 1 and size in (-1, cnp.PyArray_DIM(array, 0))

cdef inline bint is_mask(object array) except -1:
    return _is_plain(array, cnp.NPY_BOOL)

cdef inline bint is_places(object array) except -1:
    return _is_plain(array, cnp.NPY_INT32)

cdef inline object _converted(object array, int kind):
    cdef int demands = cnp.NPY_ARRAY_CARRAY | cnp.NPY_ARRAY_ENSURECOPY | cnp.NPY_ARRAY_FORCECAST
    return cnp.PyArray_FROMANY(array, kind, 0, 0, demands).ravel()

cdef inline object contiguous(object array):
    return array if _is_plain(array, cnp.NPY_DOUBLE) else cnp.PyArray_FROMANY(array, cnp.NPY_DOUBLE, 0, 0, cnp.NPY_ARRAY_CARRAY)

cdef inline int _require(Size found, Size size) except -1:
    if size >= 0 and found != size:
        raise ValueError(f"An array has {found} entries where {size} are needed.")
    return 0

cdef inline Doubles doubles(object array, Size size=-1):
    cdef Doubles view = None
    if _is_plain(array, cnp.NPY_DOUBLE):
        borrow_doubles(view, <cnp.ndarray>array, sizeof(double))
    else:
        view = _converted(array, cnp.NPY_DOUBLE)
    _require(view.shape[0], size)
    return view

cdef inline Indices indices(object array, Size size=-1):
    cdef Indices view = None
    if _is_plain(array, cnp.NPY_INTP):
        borrow_indices(view, <cnp.ndarray>array, sizeof(Size))
    else:
        view = _converted(array, cnp.NPY_INTP)
    _require(view.shape[0], size)
    return view

cdef inline Places places(object array, Size size=-1):
    cdef Places view = None
    if _is_plain(array, cnp.NPY_INT32):
        borrow_places(view, <cnp.ndarray>array, sizeof(int))
    else:
        view = _converted(array, cnp.NPY_INT32)
    _require(view.shape[0], size)
    return view

cdef inline Flags flags(object array, Size size=-1):
    cdef Flags view = None
    if _is_plain(array, cnp.NPY_BOOL):
        borrow_flags(view, <cnp.ndarray>array, 1)
    else:
        view = _converted(array, cnp.NPY_BOOL).view("u1")
    _require(view.shape[0], size)
    return view


# An object whose __init__ has not run. Cython's own declaration lacks the cast, and Clang refuses that.
cdef extern from *:
    """
    #define rcmtr_blank(kind) PyType_GenericAlloc((PyTypeObject *)(kind), 0)
    """
    object blank "rcmtr_blank"(object kind)


cdef inline object empty(Size size):
    PyArray_ImportNumPyAPI()
    return recycled(size)

cdef inline object zero_matrix(Size rows, Size columns):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    PyArray_ImportNumPyAPI()
    return cnp.PyArray_ZEROS(2, shape, cnp.NPY_DOUBLE, 0)

cdef inline object copied(object array):
    cdef Doubles given = doubles(array)
    result = empty(given.shape[0])
    if given.shape[0]:
        memcpy(cnp.PyArray_DATA(result), &given[0], given.shape[0] * sizeof(double))
    return result

cdef inline object _zeros(Size size, int kind):
    PyArray_ImportNumPyAPI()
    return cnp.PyArray_ZEROS(1, <cnp.npy_intp*>&size, kind, 0)

cdef inline object zeros(Size size):
    if size > SHORT_VECTOR:
        return _zeros(size, cnp.NPY_DOUBLE)
    result = empty(size)
    memset(cnp.PyArray_DATA(result), 0, size * sizeof(double))
    return result

cdef inline object new_indices(Size size):
    return _zeros(size, cnp.NPY_INTP)

cdef inline object new_places(Size size):
    return _zeros(size, cnp.NPY_INT32)

cdef inline object new_flags(Size size):
    return _zeros(size, cnp.NPY_BOOL)


# Unlike max and min, these pass a NaN on. Written so, their only branch is one that is hardly ever taken.
cdef extern from *:
    """
    static inline double rcmtr_larger(double a, double b) { double most = a > b ? a : b; return a != a ? a : most; }
    static inline double rcmtr_smaller(double a, double b) { double least = a < b ? a : b; return a != a ? a : least; }
    """
    double larger "rcmtr_larger"(double first, double second) noexcept nogil
    double smaller "rcmtr_smaller"(double first, double second) noexcept nogil
