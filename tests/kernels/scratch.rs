//! The pool of work vectors.

use crate::*;

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn work_vectors_keep_their_entries_while_others_come_and_go(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut live: Vec<(Scratch, Vec<Scalar>)> = Vec::new();
        for _ in 0..40 {
            if !live.is_empty() && random.bool() {
                let (vector, expected) = live.swap_remove(random.usize(..live.len()));
                prop_assert!(vector[..] == expected[..]);
                continue;
            }
            let longest = if random.bool() { 100 } else { 100_000 };
            let mut vector = Scratch::zeros(random.usize(..longest));
            prop_assert!(vector.iter().all(|&value| value == ZERO));
            let expected = vec![random_scalar(&mut random); vector.len()];
            vector.copy_from_slice(&expected);
            live.push((vector, expected));
        }
    }
}

#[test]
fn shorter_vectors_leave_the_longest_buffer_to_the_longest_vector() {
    Scratch::release();
    let lengths = [10, 100_000, 300_000];
    let first = lengths.map(Scratch::stale);
    let first_addresses = first.each_ref().map(|vector| vector.as_ptr());
    // The longest returns last, and the shortest asks first.
    drop(first);
    let second = lengths.map(Scratch::stale);
    assert_eq!(second.each_ref().map(|vector| vector.as_ptr()), first_addresses);
}
