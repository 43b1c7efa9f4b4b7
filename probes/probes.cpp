namespace nkprobe::probes {}
