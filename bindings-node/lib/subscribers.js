'use strict'
// Calls this thread's subscribers to one property, one at a time, in the order the core gave. While an
// async subscriber is busy its own writes wait, and the other subscribers go on.

const { attempt } = require('./callbacks.js')
const { throwAll } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { defer, dispose } = require('./realm.js')
const { callOutside, runDetached } = require('./scope.js')
const { discard, listen, own } = require('./slots.js')

/** @import { Slot } from './addon.js' */
/** @import { Shelf } from './shelf.js' */
/** @typedef {{ feed: Feed, read: () => unknown, next: Delivery | undefined }} Delivery */

/** One subscriber. */
class Feed {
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
   * @param {Subscribers} subscribers
   */
  constructor(slot, callback, latest, subscribers) {
    this.slot = slot
    this.callback = callback
    this.latest = latest
    this.subscribers = subscribers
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

/** Holds its feed weakly, so that a subscriber that refers to its property does not keep it. */
class FeedListener {
  #feed

  /** @param {Feed} feed */
  constructor(feed) {
    this.#feed = new WeakRef(feed)
  }

  wake() {
    const feed = this.#feed.deref()
    feed?.subscribers.receive(feed)
  }
}

class Subscribers {
  #shelf
  #subject
  /** @type {Set<Feed>} */
  #feeds = new Set()
  /** @type {Delivery[]} */
  #inbox = []
  #isScheduled = false
  #isCalling = false

  /**
   * @param {Shelf} shelf
   * @param {string} subject
   */
  constructor(shelf, subject) {
    this.#shelf = shelf
    this.#subject = subject
  }

  /**
   * @param {Slot} property
   * @param {(value: any) => unknown} callback
   * @param {boolean} latest
   */
  add(property, callback, latest) {
    const feed = new Feed(native.feedOpen(property, latest), callback, latest, this)
    this.#feeds.add(feed)
    listen(own(feed, feed.slot), new FeedListener(feed))
    return new Subscription(feed)
  }

  /** @param {Feed} feed */
  has(feed) {
    return this.#feeds.has(feed)
  }

  /** @param {Feed} feed */
  remove(feed) {
    feed.backlog = feed.replaceable = undefined
    if (this.#feeds.delete(feed)) discard(feed, feed.slot)
  }

  /** @param {Feed} feed */
  receive(feed) {
    const packed = native.feedNext(feed.slot)
    if (packed === null) return
    const read = this.#shelf.unpackLater(packed)
    if (feed.replaceable !== undefined) {
      feed.replaceable.read = read
      return
    }
    const delivery = { feed, read, next: undefined }
    if (feed.latest) feed.replaceable = delivery
    this.#inbox.push(delivery)
    if (this.#isScheduled) return
    this.#isScheduled = true
    defer(() => {
      this.#isScheduled = false
      this.#callWithNoWriter([])
    })
  }

  /** Does nothing inside a subscriber: the call further up the stack will get to its writes. */
  callAll() {
    if (!this.#isCalling && this.#inbox.length > 0) this.#callAll([])
  }

  /**
   * @param {unknown[]} errors
   * @param {Feed} [resumed] A subscriber that has just ceased to be busy.
   */
  #callAll(errors, resumed) {
    this.#isCalling = true
    try {
      for (let next; resumed?.isBusy === false && (next = resumed.takePostponed());) {
        this.#call(next, errors)
      }
      while (this.#inbox.length > 0) {
        for (const delivery of this.#inbox.splice(0)) this.#call(delivery, errors)
      }
    } finally {
      this.#isCalling = false
    }
    throwAll(errors, `after a write to ${this.#subject} took effect`)
  }

  /**
   * @param {unknown[]} errors
   * @param {Feed} [resumed]
   */
  #callWithNoWriter(errors, resumed) {
    if (resumed === undefined && this.#inbox.length === 0) return
    try {
      runDetached(() => this.#callAll(errors, resumed))
    } catch (error) {
      native.throwUncaught(error)
    }
  }

  /**
   * @param {Delivery} delivery
   * @param {unknown[]} errors Takes the subscriber's error, unless it is async.
   */
  #call(delivery, errors) {
    const { feed, read } = delivery
    if (!this.has(feed)) return
    if (feed.isBusy) return feed.postpone(delivery)
    feed.replaceable = undefined
    /** @type {unknown[]} */
    const failure = []
    const pending = attempt((value) => callOutside(feed.callback, value), failure, read)
    if (pending === undefined) {
      errors.push(...failure)
      return
    }
    feed.isBusy = true
    pending.then(() => {
      feed.isBusy = false
      this.#callWithNoWriter(failure, feed)
    })
  }
}

class Subscription {
  #feed

  static {
    printAs(this, 'Subscription', (subscription) => {
      const feed = subscription.#feed
      return { latest: feed.latest, cancelled: !feed.subscribers.has(feed) }
    })
  }

  /** @param {Feed} feed */
  constructor(feed) {
    this.#feed = feed
  }

  cancel() {
    this.#feed.subscribers.remove(this.#feed)
  }

  [dispose]() {
    this.cancel()
  }
}

module.exports = { Subscribers }
