// The functions of the C API that this module uses, and that may run Python code.
wrap! {
    fn PyObject_Call(function: Object, arguments: Object, keywords: Object) -> Object;
    fn PyObject_CallNoArgs(function: Object) -> Object;
    fn PyErr_WriteUnraisable(origin: Object);

    // Through special methods.
    fn PyFloat_AsDouble(object: Object) -> f64;
    fn PyLong_AsLong(object: Object) -> c_long;
    fn PyNumber_Index(object: Object) -> Object;
    fn PyObject_GetAttr(object: Object, name: Object) -> Object;
    fn PyObject_Hash(object: Object) -> Py_hash_t;
    fn PyObject_IsTrue(object: Object) -> c_int;
    fn PyObject_RichCompare(one: Object, other: Object, operator: c_int) -> Object;

    // Through `__del__` and the callbacks of weak references.
    fn _Py_DecRef(object: Object);
    fn PyException_SetTraceback(exception: Object, traceback: Object) -> c_int;
    fn PyObject_ClearWeakRefs(object: Object);

    // Through the collector, which before 3.12 runs in the middle of an allocation.
    fn PyErr_SetObject(class: Object, value: Object);
    fn PyList_New(length: Py_ssize_t) -> Object;
    fn PyTuple_New(length: Py_ssize_t) -> Object;
    fn PyWeakref_NewRef(object: Object, callback: Object) -> Object;
    fn PyEval_GetFrame() -> Object;
}
