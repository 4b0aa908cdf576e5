# A state for the bundled ten-unit site: a row of Ahn and Moon's Table II.
load_kw: {L1: 550, L2: 880, L3: 770}
schedule_kw: 100
