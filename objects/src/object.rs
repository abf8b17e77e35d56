//! Objects, and the processes that run their operations.

use crate::{Link, Memory, Pipeline, Result};

/// One process's side of a shared object: its algorithm and its local variables.
///
/// Here is a flag that any process can raise:
///
/// ```
/// use slmem_objects::memory::Local;
/// use slmem_objects::{Memory, Object, Process, Result, Shared};
///
/// struct Flag(Shared<()>);
///
/// enum FlagOperation {
///     Raise,
///     IsRaised,
/// }
///
/// impl Object for Flag {
///     type Operation = FlagOperation;
///     type Response = bool;
///
///     async fn execute(&mut self, memory: &mut impl Memory, operation: &FlagOperation) -> Result<bool> {
///         match operation {
///             FlagOperation::Raise => self.0.write(memory, &()).await.map(|()| true),
///             FlagOperation::IsRaised => Ok(self.0.read(memory).await?.is_some()),
///         }
///     }
/// }
///
/// # futures::executor::block_on(async {
/// let registers = Local::new(2);
/// let [mut one, mut other] = [0, 1].map(|p| Process::new(Flag(Shared::new("flag")), registers.link(p)));
/// assert!(!other.call(&FlagOperation::IsRaised).await?);
/// one.call(&FlagOperation::Raise).await?;
/// assert!(other.call(&FlagOperation::IsRaised).await?);
/// # Result::<()>::Ok(()) }).unwrap();
/// ```
pub trait Object: Send {
    /// What can be asked of the object.
    type Operation: Sync;
    /// What it answers.
    type Response: Send;

    /// Runs one operation.
    fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> impl Future<Output = Result<Self::Response>> + Send;

    /// Rebuilds the local variables from the registers.
    ///
    /// It is called when this process id may have stopped at any step of an
    /// operation, or of an earlier recovery. The locals are then fresh, or as
    /// that operation left them, and no more of its steps can run. An object
    /// that remembers nothing between operations needs no recovery.
    fn recover(&mut self, _memory: &mut impl Memory) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// A process whose unfinished operation keeps the object from freeing
    /// registers, if one was found since the last call of this method. If that
    /// process is dead, a recovery under its id lets the object free them again.
    fn take_laggard(&mut self) -> Option<usize> {
        None
    }

    /// Whether an operation that was cut short now would keep the object from
    /// freeing registers. A client then recovers at once, without waiting for its
    /// next call.
    fn holds_others_back(&self) -> bool {
        false
    }

    /// A hint of where the last operation took effect, with a number for each
    /// process, or empty. A checker may use it to guide its search.
    ///
    /// - A general object gives how many nodes of each process its scan saw. A
    ///   change counts its own node too.
    /// - A counter's read gives the shares that it summed. A change gives its own
    ///   new share, and zero for the others.
    fn view(&self) -> &[u64] {
        &[]
    }
}

/// An object and the link to its registers: runs one whole operation at a time.
///
/// An operation may fail, or its future be dropped, at any `.await`. It then may
/// or may not take effect, and the next one starts with a recovery.
#[derive(Clone, Debug)]
pub struct Process<O, L> {
    object: O,
    memory: Pipeline<L>,
    /// Whether the object's locals may disagree with the registers.
    interrupted: bool,
}

impl<O: Object, L: Link> Process<O, L> {
    /// The first holder of a process id.
    pub fn new(object: O, link: L) -> Self {
        Self { object, memory: Pipeline::new(link), interrupted: false }
    }

    /// A later holder of a process id. The earlier ones must be fenced.
    pub fn rejoin(object: O, link: L) -> Self {
        Self { interrupted: true, ..Self::new(object, link) }
    }

    /// Runs one operation, after a recovery if one is due.
    pub async fn call(&mut self, operation: &O::Operation) -> Result<O::Response> {
        self.recover().await?;
        self.interrupted = true;
        self.memory.use_reserve(false);
        let response = self.object.execute(&mut self.memory, operation).await?;
        self.memory.finish().await?;
        self.interrupted = false;
        Ok(response)
    }

    /// Recovers now, if a recovery is due.
    pub async fn recover(&mut self) -> Result<()> {
        if self.interrupted {
            self.memory.abandon();
            self.memory.use_reserve(true);
            self.object.recover(&mut self.memory).await?;
            self.memory.finish().await?;
            self.interrupted = false;
        }
        Ok(())
    }

    /// The object's local state.
    pub fn object(&self) -> &O {
        &self.object
    }

    /// See [`Object::take_laggard`].
    pub fn take_laggard(&mut self) -> Option<usize> {
        self.object.take_laggard()
    }

    /// The link to the registers.
    pub fn link(&self) -> &L {
        self.memory.link()
    }

    /// The link to the registers, for use between operations.
    pub fn link_mut(&mut self) -> &mut L {
        self.memory.link_mut()
    }

    /// Gives back the object and the link.
    pub fn into_parts(self) -> (O, L) {
        (self.object, self.memory.into_link())
    }
}
