'use strict'
// Calls this thread's subscribers to one property, one at a time, in the order the core gave.

const { throwAll } = require('./errors.js')
const { native } = require('./native.js')
const { callOutside } = require('./scope.js')
const { discard, listen, own } = require('./slots.js')

/** @import { Slot } from './addon.js' */
/** @import { Shelf } from './shelf.js' */
/** @typedef {{ slot: Slot, callback: (value: any) => void, subscribers: Subscribers }} Feed */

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
  /** @type {{ feed: Feed, read: () => unknown }[]} */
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
   * @param {(value: any) => void} callback
   */
  add(property, callback) {
    const feed = { slot: native.feedOpen(property), callback, subscribers: this }
    this.#feeds.add(feed)
    listen(own(feed, feed.slot), new FeedListener(feed))
    return new Subscription(feed)
  }

  /** @param {Feed} feed */
  remove(feed) {
    if (this.#feeds.delete(feed)) discard(feed, feed.slot)
  }

  /** @param {Feed} feed */
  receive(feed) {
    const packed = native.feedNext(feed.slot)
    if (packed === null) return
    this.#inbox.push({ feed, read: this.#shelf.unpackLater(packed) })
    if (this.#isScheduled) return
    this.#isScheduled = true
    queueMicrotask(() => {
      this.#isScheduled = false
      this.callAll()
    })
  }

  /** Does nothing inside a subscriber: the call further up the stack will get to its writes. */
  callAll() {
    if (this.#isCalling || this.#inbox.length === 0) return
    this.#isCalling = true
    const errors = []
    while (this.#inbox.length > 0) {
      for (const { feed, read } of this.#inbox.splice(0)) {
        try {
          if (this.#feeds.has(feed)) callOutside(feed.callback, read())
        } catch (error) {
          errors.push(error)
        }
      }
    }
    this.#isCalling = false
    throwAll(errors, `after a write to ${this.#subject} took effect`)
  }
}

class Subscription {
  #feed

  /** @param {Feed} feed */
  constructor(feed) {
    this.#feed = feed
  }

  cancel() {
    this.#feed.subscribers.remove(this.#feed)
  }

  [Symbol.dispose]() {
    this.cancel()
  }
}

module.exports = { Subscribers }
