# One camera, and landmarks with ids whose size is not known, so that only bearings are of use.
/**:
  ros__parameters:
    sensor:
      use: bearing
      bearing_std: 0.02
