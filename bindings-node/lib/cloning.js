'use strict'
// Structured cloning through bytes, with fixes where Node's serializer would silently alter a value.

const { Buffer } = require('node:buffer')
const { types } = require('node:util')
const v8 = require('node:v8')

class Deserializer extends v8.DefaultDeserializer {
  /** Copies a typed array out of the buffer that Node leaves it sharing with other data. */
  _readHostObject() {
    // @ts-expect-error Node documents this method, and its types leave it out.
    const view = super._readHostObject()
    const bytes = view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength)
    return Buffer.isBuffer(view) ? Buffer.from(bytes) : new view.constructor(bytes)
  }
}

/** Bun has only `v8.deserialize`, whose typed arrays already have their own buffers. */
function hasDeserializerClass() {
  try {
    new Deserializer(Buffer.alloc(0))
    return true
  } catch {
    return false
  }
}
const HAS_DESERIALIZER_CLASS = hasDeserializerClass()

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

/**
 * Every object that a clone of `value` would include.
 * @param {unknown} value
 * @returns {Set<any>}
 */
function partsOf(value) {
  const parts = new Set()
  const visit = (/** @type {unknown} */ part) => {
    if (typeof part === 'object' && part !== null) parts.add(part)
  }
  visit(value)
  for (const part of parts) {
    if (types.isMap(part) || types.isSet(part)) {
      part.forEach((member, key) => (visit(member), visit(key)))
    } else if (types.isNativeError(part)) visit(part.cause)
    else if (!ArrayBuffer.isView(part)) Object.values(part).forEach(visit)
  }
  return parts
}

/** @param {any} part */
function checkPart(part) {
  const isView = ArrayBuffer.isView(part)
  if (types.isSharedArrayBuffer(isView ? part.buffer : part)) {
    throw new Error('a SharedArrayBuffer, or a view of one, would become a copy')
  }
  if (!isView && !types.isMap(part) && !types.isSet(part)) checkNotOfPlatform(part)
}

/** @param {unknown} value */
function serialize(value) {
  const bytes = v8.serialize(value)
  // This comes second, since a value that could be serialized is known to be finite.
  if (typeof value === 'object') partsOf(value).forEach(checkPart)
  return bytes
}

/**
 * Node makes a clone's objects in its main realm. In a test runner's realm they would fail
 * `instanceof` and strict equality, so each is given the prototype of that name there.
 * @param {unknown} value
 */
function moveToThisRealm(value) {
  for (const part of partsOf(value)) {
    if (Buffer.isBuffer(part)) continue
    for (const object of ArrayBuffer.isView(part) ? [part, part.buffer] : [part]) {
      const type = Reflect.get(globalThis, Object.getPrototypeOf(object).constructor.name)
      if (typeof type === 'function') Object.setPrototypeOf(object, type.prototype)
    }
  }
}

/** @param {Buffer} bytes */
function deserialize(bytes) {
  if (!HAS_DESERIALIZER_CLASS) return v8.deserialize(bytes)
  const deserializer = new Deserializer(bytes)
  deserializer.readHeader()
  const value = deserializer.readValue()
  if (typeof value === 'object' && !(value instanceof Object)) moveToThisRealm(value)
  return value
}

module.exports = { deserialize, serialize }
