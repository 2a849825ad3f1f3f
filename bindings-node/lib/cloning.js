'use strict'
// A structured clone by way of bytes. It mends where Node's serializer would quietly alter a value.

const { types } = require('node:util')
const v8 = require('node:v8')

class Serializer extends v8.DefaultSerializer {
  /** @param {any} object */
  _writeHostObject(object) {
    if (types.isSharedArrayBuffer(object.buffer)) {
      throw new Error('a view of a SharedArrayBuffer would become a copy')
    }
    // @ts-expect-error Node documents this method, and its types leave it out.
    super._writeHostObject(object)
  }
}

class Deserializer extends v8.DefaultDeserializer {
  /** Node's own views lie in a buffer that holds other data too. */
  _readHostObject() {
    // @ts-expect-error As above.
    const view = super._readHostObject()
    const bytes = view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength)
    return Buffer.isBuffer(view) ? Buffer.from(bytes) : new view.constructor(bytes)
  }
}

/**
 * Refuses a URL, a Blob and their like, which are written as empty objects or cannot be read back.
 * @param {any} object
 */
function checkNotOfPlatform(object) {
  const tag = object[Symbol.toStringTag]
  if (typeof tag !== 'string' || types.isArrayBuffer(object) || types.isBoxedPrimitive(object))
    return
  const type = tag.split('.').reduce((/** @type {any} */ scope, name) => scope?.[name], globalThis)
  if (typeof type === 'function' && object instanceof type) {
    throw new Error(`a ${tag} would lose its content`)
  }
}

/** @param {unknown} value */
function checkParts(value) {
  const objects = new Set()
  const visit = (/** @type {unknown} */ part) => {
    if (typeof part === 'object' && part !== null && !ArrayBuffer.isView(part)) objects.add(part)
  }
  visit(value)
  for (const object of objects) {
    if (types.isMap(object) || types.isSet(object)) {
      object.forEach((member, key) => (visit(member), visit(key)))
      continue
    }
    checkNotOfPlatform(object)
    if (types.isNativeError(object)) visit(object.cause)
    else Object.values(object).forEach(visit)
  }
}

/** @param {unknown} value */
function serialize(value) {
  const serializer = new Serializer()
  serializer.writeHeader()
  serializer.writeValue(value)
  // Afterwards, when the value is known to have an end.
  if (typeof value === 'object') checkParts(value)
  return serializer.releaseBuffer()
}

/** @param {Buffer} bytes */
function deserialize(bytes) {
  const deserializer = new Deserializer(bytes)
  deserializer.readHeader()
  return deserializer.readValue()
}

module.exports = { deserialize, serialize }
