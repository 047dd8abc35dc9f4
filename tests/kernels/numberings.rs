//! Local numberings of a rank's own indices and its ghosts.

use crate::*;

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn local_indices_sort_as_their_global_ones(
        first in 0usize..40,
        owned in 0usize..20,
        needed in prop::collection::vec(0usize..60, 0..40),
    ) {
        let numbering = Numbering::covering(first..first + owned, needed.iter().copied());
        let mut locals: Vec<u32> = needed.iter().map(|&global| numbering.local(global) as u32).collect();
        numbering.sort_by_global(&mut locals);

        let globals: Vec<usize> = locals.iter().map(|&local| numbering.global(local as usize)).collect();
        let mut expected = needed;
        expected.sort_unstable();
        prop_assert_eq!(globals, expected);
    }
}
