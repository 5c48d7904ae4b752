format: 1
frame: "map"
count: 1
landmarks:
  - {id: 7, x: 1.9999999999999993, y: 0.0, covariance: [[0.0033333333333333344, 0.0], [0.0, 0.0012000000000000005]], sightings: 4}
