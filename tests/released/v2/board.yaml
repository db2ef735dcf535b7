version: 1
name: two_by_four
tx_mm: [[0, 0], [7.6, 0, 0]]
rx_mm: [[12, 0], [13.9, 0], [15.8, 0], [17.7, 0]]
