'use strict'
// Calls this thread's subscribers to one property, one at a time, in the order the core gave. While an
// async subscriber is busy its own writes wait, and the other subscribers go on.

const { tryCall } = require('./callbacks.js')
const { throwAll } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { defer, dispose } = require('./realm.js')
const { callOutside, runDetached } = require('./scope.js')
const { discard, listen, own } = require('./slots.js')

/** @import { Slot } from './addon.js' */
/** @import { ValueStore } from './value-store.js' */
/** @typedef {{ subscriber: Subscriber, read: () => unknown, next: Delivery | undefined }} Delivery */

class Subscriber {
  /** Whether a promise that it gave has yet to settle. */
  isBusy = false
  /**
   * With `latest`, its one delivery that has not begun.
   * @type {Delivery | undefined}
   */
  replaceable
  /**
   * What came while it was busy. It is a list, since `shift` is slow on a long array.
   * @type {{ first: Delivery, last: Delivery } | undefined}
   */
  backlog

  /**
   * @param {Slot} slot
   * @param {(value: any) => unknown} callback
   * @param {boolean} latest
   * @param {Subscribers} list
   */
  constructor(slot, callback, latest, list) {
    this.slot = slot
    this.callback = callback
    this.latest = latest
    this.list = list
  }

  /** @param {Delivery} delivery */
  postpone(delivery) {
    if (this.backlog !== undefined) this.backlog.last.next = delivery
    this.backlog = { first: this.backlog?.first ?? delivery, last: delivery }
  }

  takePostponed() {
    if (this.backlog === undefined) return undefined
    const { first, last } = this.backlog
    this.backlog = first.next && { first: first.next, last }
    return first
  }
}

/** Holds its subscriber weakly, so that a subscriber that refers to its property does not keep it. */
class SubscriberListener {
  #subscriber

  /** @param {Subscriber} subscriber */
  constructor(subscriber) {
    this.#subscriber = new WeakRef(subscriber)
  }

  wake() {
    const subscriber = this.#subscriber.deref()
    subscriber?.list.receive(subscriber)
  }
}

/** The subscribers of one property on this thread. */
class Subscribers {
  #values
  #subject
  /** @type {Set<Subscriber>} */
  #members = new Set()
  /** @type {Delivery[]} */
  #pending = []
  #isScheduled = false
  #isCalling = false

  /**
   * @param {ValueStore} values
   * @param {string} subject
   */
  constructor(values, subject) {
    this.#values = values
    this.#subject = subject
  }

  /**
   * @param {Slot} property
   * @param {(value: any) => unknown} callback
   * @param {boolean} latest
   */
  add(property, callback, latest) {
    const subscriber = new Subscriber(
      native.subscriberOpen(property, latest),
      callback,
      latest,
      this,
    )
    this.#members.add(subscriber)
    listen(own(subscriber, subscriber.slot), new SubscriberListener(subscriber))
    return new Subscription(subscriber)
  }

  /** @param {Subscriber} subscriber */
  has(subscriber) {
    return this.#members.has(subscriber)
  }

  /** @param {Subscriber} subscriber */
  remove(subscriber) {
    subscriber.backlog = subscriber.replaceable = undefined
    if (this.#members.delete(subscriber)) discard(subscriber, subscriber.slot)
  }

  /** @param {Subscriber} subscriber */
  receive(subscriber) {
    const packed = native.subscriberNext(subscriber.slot)
    if (packed === null) return
    const read = this.#values.unpackLater(packed)
    if (subscriber.replaceable !== undefined) {
      subscriber.replaceable.read = read
      return
    }
    const delivery = { subscriber, read, next: undefined }
    if (subscriber.latest) subscriber.replaceable = delivery
    this.#pending.push(delivery)
    if (this.#isScheduled) return
    this.#isScheduled = true
    defer(() => {
      this.#isScheduled = false
      this.#callWithNoWriter([])
    })
  }

  /** Does nothing inside a subscriber: the call further up the stack will get to its writes. */
  callAll() {
    if (!this.#isCalling && this.#pending.length > 0) this.#callAll([])
  }

  /**
   * @param {unknown[]} errors
   * @param {Subscriber} [resumed] A subscriber that has just ceased to be busy.
   */
  #callAll(errors, resumed) {
    this.#isCalling = true
    try {
      for (let next; resumed?.isBusy === false && (next = resumed.takePostponed());) {
        this.#call(next, errors)
      }
      while (this.#pending.length > 0) {
        for (const delivery of this.#pending.splice(0)) this.#call(delivery, errors)
      }
    } finally {
      this.#isCalling = false
    }
    throwAll(errors, `after a write to ${this.#subject} took effect`)
  }

  /**
   * @param {unknown[]} errors
   * @param {Subscriber} [resumed]
   */
  #callWithNoWriter(errors, resumed) {
    if (resumed === undefined && this.#pending.length === 0) return
    try {
      runDetached(() => this.#callAll(errors, resumed))
    } catch (error) {
      native.throwUncaught(error)
    }
  }

  /**
   * @param {Delivery} delivery
   * @param {unknown[]} errors Collects the subscriber's error, unless it is async.
   */
  #call(delivery, errors) {
    const { subscriber, read } = delivery
    if (!this.has(subscriber)) return
    if (subscriber.isBusy) return subscriber.postpone(delivery)
    subscriber.replaceable = undefined
    /** @type {unknown[]} */
    const failure = []
    const pending = tryCall((value) => callOutside(subscriber.callback, value), failure, read)
    if (pending === undefined) {
      errors.push(...failure)
      return
    }
    subscriber.isBusy = true
    pending.then(() => {
      subscriber.isBusy = false
      this.#callWithNoWriter(failure, subscriber)
    })
  }
}

class Subscription {
  #subscriber

  static {
    printAs(this, 'Subscription', (subscription) => {
      const subscriber = subscription.#subscriber
      return { latest: subscriber.latest, cancelled: !subscriber.list.has(subscriber) }
    })
  }

  /** @param {Subscriber} subscriber */
  constructor(subscriber) {
    this.#subscriber = subscriber
  }

  cancel() {
    this.#subscriber.list.remove(this.#subscriber)
  }

  [dispose]() {
    this.cancel()
  }
}

module.exports = { Subscribers }
