function frame = labcal_apply(frame, cal, focus_loops)
%LABCAL_APPLY Correct one raw frame as "labcal apply --focus" does.
%   FRAME is complex (sample, rx, tx, loop), with the antennas in hardware order.
%   CAL is what LOAD gives for the file of "labcal export --format matlab".
%   The result is that of a flawless board that sees plane waves and sends on all
%   transmitters at once. Channels that were not calibrated are zero.
%   With FOCUS_LOOPS false, the loops are left independent. That suits still scenes,
%   and loops that are not evenly spaced in time.

[n_samples, n_rx, n_tx] = size(cal.correction);
n_loops = size(frame, 4);
if ~isequal([size(frame, 1), size(frame, 2), size(frame, 3)], [n_samples, n_rx, n_tx]) || ndims(frame) > 4
    error('labcal:shape', 'The frame must be (sample, rx, tx, loop) = (%d, %d, %d, any).', n_samples, n_rx, n_tx);
end
frame = single(frame);
recorded = any(any(frame, 4), 1);
if ~all(recorded(cal.mixed))
    error('labcal:silent', 'A calibrated channel holds only zeros. Export again, with --config of this capture.');
end

% I/Q imbalance, then leakage with one factor for each loop, then each channel's own errors.
frame = complex(real(frame), cal.q_from_q .* imag(frame) + cal.q_from_i .* real(frame));
factor = sum(reshape(frame .* cal.leakage_probe, [], n_loops), 1);
frame = (frame - reshape(factor, 1, 1, 1, []) .* cal.leakage) .* cal.correction;

% Interpolate each transmitter to the middle of its loop.
if (nargin < 3 || focus_loops) && n_loops > 1
    if isempty(cal.delay_loops)
        error('labcal:order', 'The order of the transmitters is unknown. Export again, with --config.');
    end
    lags = (1:n_loops)' - (1:n_loops);
    alike = @(lag) sin(pi * cal.speed_share * lag + realmin) ./ (pi * cal.speed_share * lag + realmin);
    expected = alike(lags) + cal.still_weight + cal.ridge * eye(n_loops);
    for tx = 1:n_tx
        shift = eye(n_loops) + (alike(lags - cal.delay_loops(tx)) - alike(lags)) / expected;
        frame(:, :, tx, :) = reshape(reshape(frame(:, :, tx, :), [], n_loops) * shift.', n_samples, n_rx, 1, []);
    end
end

% Patterns and curvature: one matrix for each zone of range, over a few parts of the band.
for loop = 1:n_loops
    chirps = reshape(frame(:, :, :, loop), n_samples, []);
    spectra = fft(chirps(:, cal.mixed) .* reshape(cal.shares, n_samples, 1, [])) .* cal.flatten;
    focused = complex(zeros(size(cal.flatten), 'single'));
    for zone = 1:numel(cal.zone_starts) - 1
        bins = cal.zone_starts(zone):cal.zone_starts(zone + 1) - 1;
        focused(bins, :) = reshape(spectra(bins, :, :), numel(bins), []) * cal.matrices(:, :, zone);
    end
    chirps(:, cal.mixed) = ifft(focused);
    frame(:, :, :, loop) = reshape(chirps, n_samples, n_rx, n_tx);
end
end
