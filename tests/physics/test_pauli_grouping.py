import numpy as np
import pytest

from qfd_qiskit.physics.pauli_grouping import axes_of, group_first_fit


def test_groups_follow_the_order_of_the_strings():
    groups = group_first_fit(map(axes_of, ["XI", "ZI", "IZ", "IX", "II", "YY"]))
    assert groups == [({0: "X", 1: "Z"}, [0, 2, 4]), ({0: "Z", 1: "X"}, [1, 3]), ({0: "Y", 1: "Y"}, [5])]


@pytest.mark.parametrize(("qubits", "density"), [(5, 0.75), (156, 0.1)])
def test_a_string_agrees_with_its_group_and_conflicts_with_every_earlier_one(qubits, density, random_seed):
    letters = np.random.default_rng(random_seed).choice(
        list("IXYZ"), (200, qubits), p=[1 - density, *[density / 3] * 3]
    )
    groups = group_first_fit(map(axes_of, letters.tolist()))
    acts = letters != "I"
    conflicts = ((letters[:, None] != letters) & acts[:, None] & acts).any(axis=-1)
    assert sorted(member for group in groups for member in group.members) == list(range(200))
    for index, group in enumerate(groups):
        assert not conflicts[np.ix_(group.members, group.members)].any()
        for member in group.members:
            assert axes_of(letters[member]).items() <= group.axes.items()
            for earlier in groups[:index]:
                assert conflicts[member, [other for other in earlier.members if other < member]].any()
