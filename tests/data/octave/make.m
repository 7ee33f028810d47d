% Writes the files beside it. Run with GNU Octave: octave make.m
% Three slots of y = (Hr' * diag(v) * G + Hd') * x, with N = 5, M = 4 and two users as columns.
ramp = @(varargin) reshape(1:prod([varargin{:}]), varargin{:});
G = ramp(5, 4, 3) * (1 + 2i);
Hr = ramp(5, 2, 3) * (3 - 1i);
Hd = ramp(4, 2, 3) * (2 + 5i);
ch = struct('G', G, 'Hr', Hr);
A = {'label', Hd; 7, []};
su_side = 0:1;
noise_dbm = int8(-90);
power_w = single(2);
su_weight = sparse([1 3]);
note = 'three slots';
flags = [true false];
runs(2).seed = 1;
names = {'G', 'Hr', 'Hd', 'ch', 'A', 'su_side', 'noise_dbm', 'power_w', 'su_weight', 'note', 'flags', 'runs'};
save_header_format_string('# Created by Octave');
for form = {'v6', 'v7', 'hdf5'}
  save(['-' form{1}], [form{1} '.mat'], names{:});
end
for form = {'text', 'binary', 'zip', 'v4'}
  save(['-' form{1}], [form{1} '.mat'], 'note');
end
