//! Writing to a property from an async task.

use super::write::freeze;
use super::{Property, Storable, Summable, Write};
use crate::{Error, Result, hold};
use std::borrow::Borrow;

/// The writes as futures, for any executor. Dropping one cancels it and changes nothing.
///
/// Once any task writes this way, all tasks must. The right to write is handed to the next task in
/// line, and a blocking write on that task's worker would keep it from ever running.
impl<V: Storable> Property<V> {
    /// [`set`](Self::set) as a future.
    pub async fn set_async(&self, value: V) -> Result<()> {
        self.swap_async(value).await.map(drop)
    }

    /// [`swap`](Self::swap) as a future.
    pub async fn swap_async(&self, value: V) -> Result<V> {
        Ok(self.write_async().await?.commit(value))
    }

    /// [`add`](Self::add) as a future.
    pub async fn add_async(&self, amount: V) -> Result<V>
    where
        V: Summable,
    {
        self.write_async().await?.add(amount)
    }

    /// [`update`](Self::update) with an async function, which is awaited with other writers held off.
    ///
    /// ```
    /// # futures_executor::block_on(async {
    /// let count = gate_core::Property::new(20);
    /// assert_eq!(count.update_async(async |count| count * 2).await?, 40);
    /// assert_eq!(count.add_async(2).await?, 42);
    /// # Ok::<(), gate_core::Error>(()) }).unwrap();
    /// ```
    pub async fn update_async<F: Future<Output = V>>(
        &self,
        change: impl FnOnce(V) -> F,
    ) -> Result<V> {
        self.try_update_async(|value| async { Ok(change(value).await) })
            .await
    }

    /// [`update_async`](Self::update_async) with a function that may fail, and then changes nothing.
    pub async fn try_update_async<E: From<Error>, F: Future<Output = Result<V, E>>>(
        &self,
        change: impl FnOnce(V) -> F,
    ) -> Result<V, E> {
        let write = self.write_async().await?;
        let old: V = V::clone(V::load(&self.0.cell).borrow());
        let new = hold::poll_inside(write.id(), async { change(old).await }).await?;
        write.commit(new.clone());
        Ok(new)
    }

    /// [`freeze`](Self::freeze) as a future.
    pub async fn freeze_async(&self) -> Result<()> {
        self.check_not_inside()?;
        freeze(self.finish_locking(hold::acquire_async(&*self.0).await))
    }

    /// [`write`](Self::write) as a future, for a right that belongs to no thread.
    pub async fn write_async(&self) -> Result<Write<V>> {
        self.check_not_inside()?;
        self.0.wait_for_subscribers_async().await?;
        self.finish_locking(hold::acquire_async(&*self.0).await)
    }

    fn check_not_inside(&self) -> Result<()> {
        if self.is_frozen() {
            return Ok(());
        }
        hold::check_task_not_inside(&*self.0)
    }
}
