"""The impulse response at places where no microphone stood."""

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import soundfile

import pdegp_jax as pg

# A stand-in for the file: 32 microphones 3 cm apart hear a click and 300 echoes.
rng = np.random.default_rng(0)
mics = np.outer(0.03 * np.arange(32), [0, 1, 0])
images = rng.normal(size=(300, 3)) * rng.uniform(0.5, 15, (300, 1))
paths, hertz = np.linalg.norm(mics[:, None] - images, axis=2), np.fft.rfftfreq(4000, 1 / 16000)
echoes = [(np.exp(-2j * np.pi * f * paths / 343) / paths).sum(1) for f in hertz]
sound = np.fft.irfft(echoes, axis=0) / 4 + rng.normal(0, 2e-4, (4000, 32))
soundfile.write("listening.wav", sound, 16000)

# Fit every third microphone and the last, and predict all.
table = pg.read_audio("listening.wav", positions=mics, band=(100, 1500))
u = table.pivot(index="frequency", columns="sensor", values="u")
kept = np.isin(np.arange(32), [*range(0, 31, 3), 31])
data = pg.observe(mics[kept], u.to_numpy()[:, kept])
fit = pg.fit_map(pg.models.acoustic(data, u.index, dist.Uniform(300, 400), bands=8), data)
virtual = pg.predict(fit, mics).mean
pg.write_audio("virtual.wav", virtual, like=table)
error = np.linalg.norm((virtual - u.to_numpy())[:, ~kept]) / np.linalg.norm(u.to_numpy()[:, ~kept])
print(f"{20 * np.log10(error):.0f} dB")  # -39 dB

pg.write_audio("measured.wav", u, like=table)
figure, ax = plt.subplots(figsize=(10, 3), layout="constrained")
for name, style in (("measured", {"color": "0.7", "lw": 3}), ("virtual", {"lw": 1})):
    response, rate = soundfile.read(f"{name}.wav")
    ax.plot(1e3 * np.arange(len(response)) / rate, response[:, 16], label=name, **style)
ax.set(xlabel="time (ms)", ylabel="microphone 16", xlim=(0, 50))
ax.legend(frameon=False)
figure.savefig("listening.png")
