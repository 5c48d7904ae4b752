// Times MRPT's CRangeBearingKFSLAM2D over a log. contenders.py builds and runs it.
//
// Standard input holds the sensor's noise and the association's confidence, then records:
//   step dx dy dyaw std_x std_y std_yaw COUNT, and COUNT times: range bearing id (-1 if unknown)
//   state x y yaw COUNT, and COUNT times: id x y    (replaces the filter's state, untimed)
// Each step prints "seconds x y yaw landmarks". The last line is the peak memory in kB.

#include <mrpt/obs/CActionCollection.h>
#include <mrpt/obs/CActionRobotMovement2D.h>
#include <mrpt/obs/CObservationBearingRange.h>
#include <mrpt/obs/CSensoryFrame.h>
#include <mrpt/slam/CRangeBearingKFSLAM2D.h>

#include <cstdio>
#include <ctime>
#include <fstream>
#include <iostream>
#include <string>

using namespace mrpt::obs;
using mrpt::poses::CPosePDFGaussian;

struct Slam : mrpt::slam::CRangeBearingKFSLAM2D {
  // A step's cost depends on the size of the covariance and not on its values.
  void readState() {
    double x, y, yaw;
    int count;
    std::cin >> x >> y >> yaw >> count;
    const int size = 3 + 2 * count;
    m_xkk.resize(size);
    m_xkk[0] = x, m_xkk[1] = y, m_xkk[2] = yaw;
    m_pkk.setZero(size, size);
    for (int i = 0; i < size; i++) m_pkk(i, i) = 1e-4;
    m_IDs.clear();
    for (int i = 0, id; i < count; i++) {
      std::cin >> id >> m_xkk[3 + 2 * i] >> m_xkk[4 + 2 * i];
      m_IDs.insert(id < 0 ? i : id, i);
    }
  }
};

CActionCollection::Ptr readMove() {
  double x, y, yaw;
  std::cin >> x >> y >> yaw;
  auto change = CPosePDFGaussian::Create();
  change->mean = mrpt::poses::CPose2D(x, y, yaw);
  change->cov.setZero();
  for (int i = 0; i < 3; i++) {
    double deviation;
    std::cin >> deviation;
    change->cov(i, i) = deviation * deviation;
  }
  CActionRobotMovement2D move;
  move.poseChange = mrpt::poses::CPosePDF::Ptr(change);
  auto actions = CActionCollection::Create();
  actions->insert(move);
  return actions;
}

CSensoryFrame::Ptr readScan(float reach) {
  auto scan = CObservationBearingRange::Create();
  scan->minSensorDistance = 0;
  scan->maxSensorDistance = reach;  // MRPT skips the landmarks beyond, which saves it time.
  scan->fieldOfView_yaw = 2 * M_PI;
  size_t count;
  std::cin >> count;
  scan->sensedData.resize(count);
  for (auto& detection : scan->sensedData) {
    std::cin >> detection.range >> detection.yaw >> detection.landmarkID;
    detection.pitch = 0;
  }
  auto frame = CSensoryFrame::Create();
  frame->insert(scan);
  return frame;
}

double cpuSeconds() {
  timespec now;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

long peakKilobytes() {
  std::ifstream status("/proc/self/status");
  long peak = 0;
  for (std::string word; status >> word;)
    if (word == "VmHWM:") status >> peak;
  return peak;
}

int main() {
  Slam slam;
  slam.KF_options.method = mrpt::bayes::kfEKFAlaDavison;  // Its fastest.
  slam.setMinLoggingLevel(mrpt::system::LVL_ERROR);
  float reach;
  std::cin >> slam.options.std_sensor_range >> slam.options.std_sensor_yaw >> reach >>
      slam.options.data_assoc_IC_chi2_thres;
  for (std::string kind; std::cin >> kind;) {
    if (kind == "state") {
      slam.readState();
      continue;
    }
    auto move = readMove();
    auto scan = readScan(reach);
    CPosePDFGaussian pose;
    const double start = cpuSeconds();
    slam.processActionObservation(move, scan);
    slam.getCurrentRobotPose(pose);
    const double seconds = cpuSeconds() - start;
    std::printf("%.9f %.6f %.6f %.6f %zu\n", seconds, pose.mean.x(), pose.mean.y(),
                pose.mean.phi(), slam.getNumberOfLandmarksInTheMap());
  }
  std::printf("%ld\n", peakKilobytes());
}
