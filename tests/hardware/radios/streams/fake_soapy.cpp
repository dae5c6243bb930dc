// A SoapySDR module with two coherent channels: a tone whose phase leads by 1 rad in the second.
// It gives short reads, refuses a start without a time, and loses 5000 samples in its tenth read.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <complex>

class Fake : public SoapySDR::Device {
    double rate = 1e6, frequency = 0;
    long long tick = 0, reads = 0;

public:
    size_t getNumChannels(int) const override { return 2; }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double value, const SoapySDR::Kwargs &) override {
        if (value > 6e9) throw std::runtime_error("beyond the tuner");
        frequency = value;
    }
    double getFrequency(int, size_t) const override { return frequency; }
    bool hasHardwareTime(const std::string &) const override { return true; }
    long long getHardwareTime(const std::string &) const override { return tick * 1e9 / rate; }
    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32" || channels.size() != 2) throw std::runtime_error("two channels of CF32 only");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    int activateStream(SoapySDR::Stream *, int flags, long long time, size_t) override {
        if (!(flags & SOAPY_SDR_HAS_TIME)) return SOAPY_SDR_TIME_ERROR;
        tick = time * 1e-9 * rate;
        return 0;
    }
    int readStream(SoapySDR::Stream *, void *const *rows, size_t most, int &flags, long long &time, long) override {
        if (++reads == 10) {
            tick += 5000;
            return SOAPY_SDR_OVERFLOW;
        }
        const size_t count = std::min<size_t>(most, 700);
        for (size_t n = 0; n < count; n++)
            for (int k = 0; k < 2; k++)
                static_cast<std::complex<float> *>(rows[k])[n] = std::polar(0.1, 0.3 * (tick + n) + k);
        flags = SOAPY_SDR_HAS_TIME;
        time = tick * 1e9 / rate;
        tick += count;
        return count;
    }
};

static SoapySDR::KwargsList find(const SoapySDR::Kwargs &) { return {{}}; }
static SoapySDR::Device *make(const SoapySDR::Kwargs &) { return new Fake; }
static SoapySDR::Registry registry("fake", &find, &make, SOAPY_SDR_ABI_VERSION);
