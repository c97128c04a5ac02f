//! Runs threads one at a time, handing over at store operations in an order that a seed decides.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use fastrand::Rng;
use ubtree_core::store::memory::{Disk, MemoryStore};

/// With no lock taken in this many steps, everybody is waiting for somebody else.
const DEADLOCK_STEPS: u32 = 5000;

pub type Actor<'a> = Box<dyn FnOnce(MemoryStore) + Send + 'a>;

struct State {
    random: Rng,
    running: Vec<usize>,
    holder: usize,
    /// The holder keeps the baton for this many more steps. Long turns let a whole split or
    /// VACUUM fall between two steps of a scan.
    turn: u32,
    locks_taken: u64,
    idle_steps: u32,
    has_failed: bool,
}

struct Baton {
    disk: Disk,
    state: Mutex<State>,
    wakers: Vec<Condvar>,
}

impl Baton {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn pass(&self, state: &mut State) {
        if let Some(&next) = state.random.choice(&state.running) {
            let longest = [2, 8, 30, 600][state.random.usize(..4)];
            (state.holder, state.turn) = (next, state.random.u32(..longest));
            self.wakers[next].notify_one();
        }
    }

    fn wait(&self, state: MutexGuard<State>, actor: usize) {
        let state = self.wakers[actor].wait_while(state, |state| state.holder != actor);
        let has_failed = state.unwrap_or_else(PoisonError::into_inner).has_failed;
        assert!(!has_failed, "another actor failed");
    }

    fn step(&self, actor: usize) {
        let mut state = self.state();
        let locks_taken = self.disk.locks_taken();
        let is_idle = std::mem::replace(&mut state.locks_taken, locks_taken) == locks_taken;
        state.idle_steps = if is_idle { state.idle_steps + 1 } else { 0 };
        assert!(state.idle_steps < DEADLOCK_STEPS, "deadlock");
        match state.turn.checked_sub(1).filter(|_| state.idle_steps < 3) {
            Some(left) => state.turn = left,
            None => self.pass(&mut state),
        }
        self.wait(state, actor);
    }
}

/// Passes the baton on when an actor ends, by a panic too.
struct Leaving<'a>(&'a Baton, usize);

impl Drop for Leaving<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        state.has_failed |= std::thread::panicking();
        state.running.retain(|&actor| actor != self.1);
        self.0.pass(&mut state);
    }
}

pub fn interleave(disk: &Disk, random: Rng, actors: Vec<Actor>) {
    let baton = Arc::new(Baton {
        disk: disk.clone(),
        wakers: actors.iter().map(|_| Condvar::new()).collect(),
        state: Mutex::new(State {
            random,
            running: (0..actors.len()).collect(),
            holder: 0,
            turn: 0,
            locks_taken: 0,
            idle_steps: 0,
            has_failed: false,
        }),
    });
    std::thread::scope(|scope| {
        for (number, actor) in actors.into_iter().enumerate() {
            let baton = Arc::clone(&baton);
            scope.spawn(move || {
                let _leaving = Leaving(&baton, number);
                baton.wait(baton.state(), number);
                let stepper = Arc::clone(&baton);
                actor(disk.store_with(move || stepper.step(number)));
            });
        }
    });
}
