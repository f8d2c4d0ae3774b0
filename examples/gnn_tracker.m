function gnn_tracker(dataset, out)
% A global nearest neighbour tracker with Kalman filters, for MATLAB and Octave: a rival for the multitarget problem.
%
% It reads dataset.mat in the folder `dataset`, and writes tracks.mat into the folder `out`. The detections must be
% positions x, y from one sensor. Tracks are confirmed and deleted by their log-likelihood ratio, as in Blackman and
% Popoli, "Design and Analysis of Modern Tracking Systems" (1999).
%
% Try: workbench compare targets-crowd --method gnn --trials 3 \
%          --command octave="octave-cli --path examples --eval \"gnn_tracker('{dataset}', '{out}')\""

FALSE_CONFIRMATION = 1e-3;  % the two error rates of Wald's sequential test
FALSE_DELETION = 1e-3;
confirm_at = log((1 - FALSE_DELETION) / FALSE_CONFIRMATION);
delete_at = log(FALSE_DELETION / (1 - FALSE_CONFIRMATION));  % counted from the track's best score

started = cputime;
data = load(fullfile(dataset, 'dataset.mat'));
model = checked_model(data);
points = [data.detections.x, data.detections.y];
scan_times = unique(data.detections.time);
if isfield(data, 'scans')
    scan_times = union(scan_times, data.scans.time);
end
area = prod(max(points) - min(points));
if ~isempty(model.region)
    area = prod(model.region([2, 4]) - model.region([1, 3]));
end
new_density = (model.clutter_rate + model.birth_rate) / area;  % of detections that no track explains

H = [eye(2), zeros(2)];
R = model.sigma^2 * eye(2);
targets = struct('name', {}, 'mean', {}, 'cov', {}, 'score', {}, 'best', {});
rows = zeros(0, 6);
labels = nan(size(points, 1), 1);  % NaN is clutter
for k = 1:numel(scan_times)
    scan = find(data.detections.time == scan_times(k));
    dt = scan_times(k) - scan_times(max(k - 1, 1));
    F = kron([1, dt; 0, 1], eye(2));
    Q = model.sigma_a^2 * kron([dt^3 / 3, dt^2 / 2; dt^2 / 2, dt], eye(2));

    % Predict, and find what each pair of a track and a detection would gain over a miss.
    miss = log(1 - model.p_detect + eps);
    gains = zeros(numel(targets), numel(scan));
    for t = 1:numel(targets)
        targets(t).mean = F * targets(t).mean;
        targets(t).cov = F * targets(t).cov * F' + Q;
        S = H * targets(t).cov * H' + R;
        residuals = points(scan, :) - (H * targets(t).mean)';
        log_likelihoods = -sum((residuals / S) .* residuals, 2) / 2 - log(2 * pi * sqrt(det(S)));
        gains(t, :) = log_likelihoods + log(model.p_detect / new_density) - miss;
    end
    assigned = best_assignment(gains);

    for t = 1:numel(targets)
        target = targets(t);
        target.score = target.score + miss;
        if assigned(t)
            detection = scan(assigned(t));
            K = target.cov * H' / (H * target.cov * H' + R);
            target.mean = target.mean + K * (points(detection, :)' - H * target.mean);
            target.cov = (eye(4) - K * H) * target.cov;
            target.score = target.score + gains(t, assigned(t));
        end
        target.best = max(target.best, target.score);
        if target.best >= confirm_at && target.score - target.best > delete_at
            rows(end + 1, :) = [target.name, scan_times(k), target.mean'];
            if assigned(t)
                labels(detection) = target.name;
            end
        end
        targets(t) = target;
    end
    targets = targets([targets.score] - [targets.best] > delete_at);

    % Each detection that is left starts a track, which is called by the number of that row.
    for detection = reshape(setdiff(scan, scan(assigned(assigned > 0))), 1, [])
        covariance = blkdiag(R, model.target_speed^2 * eye(2));
        state = [points(detection, :)'; 0; 0];
        targets(end + 1) = struct('name', detection, 'mean', state, 'cov', covariance, 'score', 0, 'best', 0);
    end
end

tracks = cell2struct(num2cell(rows, 1), {'track', 'time', 'x', 'y', 'vx', 'vy'}, 2);
seconds = cputime - started;
if ~exist(out, 'dir')
    mkdir(out);
end
save(fullfile(out, 'tracks.mat'), 'tracks', 'labels', 'seconds', '-v7');
end


function model = checked_model(data)
if ~strcmp(data.problem, 'multitarget') || ~isfield(data.detections, 'x')
    error('this tracker needs a multitarget dataset whose detections have x and y');
end
model = data.model;
if isfield(data, 'births')  % of which it takes the rate and the speed, and not the places
    model.birth_rate = max([model.birth_rate, sum(data.births.rate)]);
    model.target_speed = max([model.target_speed; data.births.sigma_v]);
end
for name = {'sigma', 'sigma_a', 'target_speed', 'p_detect', 'clutter_rate', 'birth_rate'}
    if ~isfield(model, name{1}) || isempty(model.(name{1}))
        error('this tracker needs the model value %s', name{1});
    end
end
end


function assigned = best_assignment(gains)
% For each row its column, or 0 for none, so that the sum of the gains is greatest. Each row in turn enters along the
% shortest augmenting path, as in Jonker and Volgenant's method.
[row_count, column_count] = size(gains);
costs = [-gains, zeros(row_count)];  % a further column for each row lets it go without
owner = zeros(1, size(costs, 2));
prices = zeros(size(owner));
for row = 1:row_count
    distances = costs(row, :) - prices;
    previous = zeros(size(owner));
    settled = false(size(owner));
    while true
        unsettled = find(~settled);
        [shortest, place] = min(distances(unsettled));
        column = unsettled(place);
        if owner(column) == 0
            break
        end
        settled(column) = true;
        reduced = costs(owner(column), :) - prices;
        onward = shortest + reduced - reduced(column);
        is_shorter = ~settled & onward < distances;
        distances(is_shorter) = onward(is_shorter);
        previous(is_shorter) = column;
    end
    prices(settled) = prices(settled) + distances(settled) - shortest;
    while previous(column)
        owner(column) = owner(previous(column));
        column = previous(column);
    end
    owner(column) = row;
end
assigned = zeros(row_count, 1);
taken = find(owner(1:column_count));
assigned(owner(taken)) = taken;
end
