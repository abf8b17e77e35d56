//! Waits that are shorter than a millisecond.
//!
//! tokio's own timer overshoots by about that much, which would turn a delay of
//! 200 µs into 1.3 ms. On Linux a timerfd wakes the runtime on time.

use std::time::Instant;

/// One wait at a time.
#[derive(Default)]
pub struct Timer {
    #[cfg(target_os = "linux")]
    precise: Option<linux::Precise>,
}

impl Timer {
    pub async fn sleep_until(&mut self, deadline: Instant) {
        #[cfg(target_os = "linux")]
        if Instant::now() < deadline {
            if self.precise.is_none() {
                self.precise = linux::Precise::new().ok();
            }
            if let Some(precise) = &self.precise {
                // If that fails, as when file descriptors run out, tokio's will do.
                let _ = precise.sleep_until(deadline).await;
            }
        }
        if Instant::now() < deadline {
            tokio::time::sleep_until(deadline.into()).await;
        }
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io;
    use std::os::fd::{AsFd, AsRawFd, RawFd};
    use std::time::Instant;

    use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
    use tokio::io::Interest;
    use tokio::io::unix::AsyncFd;

    pub struct Precise(AsyncFd<Descriptor>);

    struct Descriptor(TimerFd);

    impl AsRawFd for Descriptor {
        fn as_raw_fd(&self) -> RawFd {
            self.0.as_fd().as_raw_fd()
        }
    }

    impl Precise {
        pub fn new() -> io::Result<Self> {
            let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
            let timer = Descriptor(TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?);
            // The deprecation is for borrowed descriptors, and this one is owned.
            #[allow(deprecated)]
            AsyncFd::with_interest(timer, Interest::READABLE).map(Self)
        }

        pub async fn sleep_until(&self, deadline: Instant) -> io::Result<()> {
            // An earlier wait that was dropped may wake this one too soon.
            while let Some(rest) = deadline.checked_duration_since(Instant::now())
                && !rest.is_zero()
            {
                self.0
                    .get_ref()
                    .0
                    .set(Expiration::OneShot(rest.into()), TimerSetTimeFlags::empty())?;
                self.0.readable().await?.clear_ready();
            }
            Ok(())
        }
    }
}
