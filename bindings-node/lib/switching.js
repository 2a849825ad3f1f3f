'use strict'
// A gate's switch hook. The core picks the entrant who must switch, and holds the others back.

const { checkResult, isAsyncFunction, isThenable } = require('./callbacks.js')
const { gateError, typeError } = require('./errors.js')
const { Lockable } = require('./lockable.js')
const { native } = require('./native.js')
const { NativePromise, defer } = require('./realm.js')
const { Frame, reenterEnclosing } = require('./scope.js')
const { dispatch, free } = require('./slots.js')
const { fromCore } = require('./text.js')

/** @import { BegunSwitch, Slot } from './addon.js' */
/** @import { Continuation, Settings } from './lockable.js' */
/** @import { WaitOptions } from './waiting.js' */

/**
 * One gate's hook on this thread. A thread that found a shared gate may not have given one.
 * @typedef {{ onSwitch: ((previous: string | null, next: string) => unknown) | undefined }} Hook
 */

/** A group of a gate that has a switch hook. */
class SwitchingGroup extends Lockable {
  get #hook() {
    return /** @type {Settings & { hook: Hook }} */ (this.settings).hook
  }

  request() {
    this.#checkCanEnter()
    return super.request()
  }

  tryAcquire() {
    this.#checkCanEnter()
    const seat = super.tryAcquire()
    return seat === null ? null : this.#switchSync(seat)
  }

  /** @param {number} timeout */
  block(timeout) {
    this.#checkCanEnter()
    return this.#switchSync(super.block(timeout))
  }

  /**
   * @param {Continuation} next
   * @param {WaitOptions} waitOptions
   * @returns {Continuation}
   */
  whenSeated(next, { signal }) {
    return (seat, lockable, argument) => {
      const proceed = () => {
        // The hook may have been slow, and the caller may have gone meanwhile.
        if (!signal?.aborted) return next(seat, lockable, argument)
        free(seat)
        throw signal.reason
      }
      const begun = native.switchBegin(this.slot, seat)
      if (begun === null) return next(seat, lockable, argument)
      return this.#runHook(begun, seat, proceed) ?? proceed()
    }
  }

  #checkCanEnter() {
    if (this.#hook.onSwitch === undefined) {
      throw gateError(
        'InvalidArgument',
        `cannot enter ${this.describe()}: the gate has a switch hook, and this thread has given ` +
          'none; pass onSwitch to Gate.shared in every thread that enters',
      )
    }
    // Inside the hook, this always throws Deadlock.
    reenterEnclosing(this.#hook, (outer) =>
      native.seatReenter(this.slot, undefined, undefined, outer),
    )
  }

  /** @param {Slot} seat */
  #switchSync(seat) {
    const begun = native.switchBegin(this.slot, seat)
    if (begun === null) return seat
    if (isAsyncFunction(this.#hook.onSwitch)) {
      dispatch(native.switchSkip(begun.slot))
      free(seat)
    } else {
      const pending = this.#runHook(begun, seat, () => free(seat))
      if (pending === undefined) return seat
      // The hook has started, so nobody may enter until it ends. This caller has its error already.
      pending.catch(() => {})
    }
    throw typeError(
      `cannot enter ${this.describe()} from a synchronous call: the gate must switch, and its ` +
        'onSwitch is async; use run or acquire',
    )
  }

  /**
   * Calls the hook and ends the switch. A failure frees the seat. If the hook is async, returns a promise
   * of what `afterAsync` gives, which is called as the switch ends.
   * @param {BegunSwitch} begun
   * @param {Slot} seat
   * @param {() => unknown} afterAsync
   */
  #runHook({ slot, previous, next }, seat, afterAsync) {
    const { onSwitch } = this.#hook
    const frame = new Frame(this.#hook, seat)
    const commit = () => {
      frame.close()
      return native.switchCommit(slot)
    }
    const commitAsync = () => {
      const woken = commit()
      // Those who waited for the switch asked after its entrant, and so must resume after it.
      defer(() => dispatch(woken))
      return afterAsync()
    }
    const fail = (/** @type {unknown} */ error) => {
      frame.close()
      free(slot)
      free(seat)
      throw error
    }
    try {
      const call = () => onSwitch?.(previous && fromCore(previous), fromCore(next))
      const result = checkResult(frame.run(call))
      if (isThenable(result)) {
        return NativePromise.resolve(result).then(checkResult).then(commitAsync, fail)
      }
    } catch (error) {
      fail(error)
    }
    dispatch(commit())
    return undefined
  }
}

module.exports = { SwitchingGroup }
