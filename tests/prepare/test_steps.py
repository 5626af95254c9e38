def test_a_long_column_is_filtered_in_blocks_as_it_would_be_whole():
    rng = np.random.default_rng(0)
    values, mask = rng.integers(0, 99, 250_001), rng.random(250_001) < 0.7
    assert np.array_equal(masked(values, mask), values[mask])
