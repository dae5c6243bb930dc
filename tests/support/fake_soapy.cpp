// A SoapySDR module with two coherent zero-IF channels, half a wavelength apart. It registers as "fake", and
// as "lime" with LimeSuite's way of tuning (LMS7_Device::SetFrequency).
//
// It hears one tone at `tone` Hz, or else 100 kHz above the nearest whole megahertz, on the port LNAW only.
// The second channel leads by 1 rad, or by the number in the file `bench`; without that file it is unplugged.
// It has a DC offset, gives short reads, refuses a start without a time, and loses 5000 samples in its tenth read.
// With `dwell`, it is one channel behind a switch over four elements, and with `untimed` its reads have no time.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <cmath>
#include <complex>
#include <cstdio>
#include <unistd.h>

static bool read_bench(const std::string &path, double &lead) {
    if (path.empty()) return true;
    FILE *file = fopen(path.c_str(), "r");
    if (!file) return false;
    const bool found = fscanf(file, "%lf", &lead) == 1;
    fclose(file);
    return found;
}

class Fake : public SoapySDR::Device {
    double rate = 1e6, lo = 0, tone = 0, lead = 1, gain = 0, asked[2] = {}, nco[2] = {};
    long long tick = 0, reads = 0, start = 0, dwell = 0;
    bool lime, untimed;
    std::string bench, port[2];
    size_t channels() const { return dwell ? 1 : 2; }

public:
    Fake(SoapySDR::Kwargs args) : lime(args["driver"] == "lime"), bench(args["bench"]) {
        tone = atof(args["tone"].c_str());
        dwell = atoll(args["dwell"].c_str());
        untimed = args.count("untimed");
        port[0] = port[1] = lime ? "LNAL" : "LNAW";
        if (!read_bench(bench, lead)) throw std::runtime_error("no such radio");
    }
    size_t getNumChannels(int) const override { return channels(); }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"LNAL", "LNAW"}; }
    void setAntenna(int, size_t k, const std::string &name) override { port[k] = name; }
    std::string getAntenna(int, size_t k) const override { return port[k]; }
    void setGain(int, size_t, double value) override { gain = value; }
    double getGain(int, size_t) const override { return gain; }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t k, double value, const SoapySDR::Kwargs &) override {
        if (value < 70e6 || value > 6e9) throw std::runtime_error("beyond the tuner");
        asked[k] = lo = value;
        const double apart = std::fabs(asked[0] - asked[1]);
        if (lime && asked[0] && asked[1] && apart > 0.1 && apart <= 31 * rate) {
            lo = (asked[0] + asked[1]) / 2;
            for (int n = 0; n < 2; n++) nco[n] = asked[n] - lo;
        } else {
            nco[k] = 0;
        }
    }
    double getFrequency(int, size_t k) const override { return asked[k]; }
    bool hasHardwareTime(const std::string &) const override { return true; }
    long long getHardwareTime(const std::string &) const override { return tick * 1e9 / rate; }
    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &wanted,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32" || wanted.size() != channels()) throw std::runtime_error("all channels, as CF32");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    int activateStream(SoapySDR::Stream *, int flags, long long time, size_t) override {
        if (!(flags & SOAPY_SDR_HAS_TIME)) return SOAPY_SDR_TIME_ERROR;
        start = tick = time * 1e-9 * rate;
        return 0;
    }
    int readStream(SoapySDR::Stream *, void *const *rows, size_t most, int &flags, long long &time, long) override {
        double unused;
        if (!read_bench(bench, unused)) return SOAPY_SDR_STREAM_ERROR;
        if (++reads == 10) {
            tick += 5000;
            return SOAPY_SDR_OVERFLOW;
        }
        const size_t count = most < 700 ? most : 700;
        const double heard = tone ? tone : 1e6 * std::round(lo / 1e6) + 1e5;
        for (size_t k = 0; k < channels(); k++) {
            const double level = port[k] == "LNAW" ? 0.1 : 0, step = 2 * M_PI * (heard - lo - nco[k]) / rate;
            for (size_t n = 0; n < count; n++) {
                const std::complex<double> noise(drand48() - 0.5, drand48() - 0.5);
                const int element = dwell ? (tick - start + n) / dwell % 4 : k;
                static_cast<std::complex<float> *>(rows[k])[n] =
                    std::polar(level, step * (tick + n) + element * lead) + 0.05 + 1e-3 * noise;
            }
        }
        if (!bench.empty()) usleep(1e6 * count / rate);
        flags = untimed ? 0 : SOAPY_SDR_HAS_TIME;
        time = tick * 1e9 / rate;
        tick += count;
        return count;
    }
};

static SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) { return {args}; }
static SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Fake(args); }
static SoapySDR::Registry fake("fake", &find, &make, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry lime("lime", &find, &make, SOAPY_SDR_ABI_VERSION);
