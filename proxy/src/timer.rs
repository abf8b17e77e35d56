//! Waits that are shorter than a millisecond.
//!
//! tokio's own timer overshoots by about that much, which would turn a delay of
//! 200 µs into 1.3 ms. On Linux a timerfd wakes the runtime on time.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

use tokio::time::Sleep;

/// One wait at a time.
#[derive(Default)]
pub(crate) struct Timer {
    #[cfg(target_os = "linux")]
    precise: Option<linux::Precise>,
    coarse: Option<Pin<Box<Sleep>>>,
}

impl Timer {
    pub(crate) async fn sleep_until(&mut self, deadline: Instant) {
        poll_fn(|context| self.poll_until(context, deadline)).await;
    }

    pub(crate) fn poll_until(&mut self, context: &mut Context<'_>, deadline: Instant) -> Poll<()> {
        if deadline <= Instant::now() {
            return Poll::Ready(());
        }
        #[cfg(target_os = "linux")]
        {
            if self.precise.is_none() {
                self.precise = linux::Precise::new().ok();
            }
            // If that fails, as when file descriptors run out, tokio's will do.
            match self.precise.as_ref().map(|precise| precise.poll_until(context, deadline)) {
                Some(Poll::Pending) => return Poll::Pending,
                Some(Poll::Ready(Ok(()))) => return Poll::Ready(()),
                Some(Poll::Ready(Err(_))) | None => {}
            }
        }
        let sleep = Box::pin(tokio::time::sleep_until(deadline.into()));
        self.coarse.insert(sleep).as_mut().poll(context)
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io;
    use std::os::fd::{AsFd, AsRawFd, RawFd};
    use std::task::{Context, Poll, ready};
    use std::time::Instant;

    use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
    use tokio::io::Interest;
    use tokio::io::unix::AsyncFd;

    pub(super) struct Precise(AsyncFd<Descriptor>);

    struct Descriptor(TimerFd);

    impl AsRawFd for Descriptor {
        fn as_raw_fd(&self) -> RawFd {
            self.0.as_fd().as_raw_fd()
        }
    }

    impl Precise {
        pub(super) fn new() -> io::Result<Self> {
            let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
            let timer = Descriptor(TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?);
            // The deprecation is for borrowed descriptors, and this one is owned.
            #[allow(deprecated)]
            AsyncFd::with_interest(timer, Interest::READABLE).map(Self)
        }

        pub(super) fn poll_until(
            &self,
            context: &mut Context<'_>,
            deadline: Instant,
        ) -> Poll<io::Result<()>> {
            // An earlier wait that was given up may wake this one too soon.
            while let Some(rest) = deadline.checked_duration_since(Instant::now())
                && !rest.is_zero()
            {
                let Descriptor(timer) = self.0.get_ref();
                timer.set(Expiration::OneShot(rest.into()), TimerSetTimeFlags::empty())?;
                ready!(self.0.poll_read_ready(context))?.clear_ready();
            }
            Poll::Ready(Ok(()))
        }
    }
}
